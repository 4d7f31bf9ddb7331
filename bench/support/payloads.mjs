// What calls carry. Each payload gives the value for call `n`, the handler that echoes it, and the check
// of the answer. A page runs this too.

const FLAT = {
  make: (n) => ({ id: n, name: 'Ada Lovelace', active: true, score: 99.5 }),
  echo: async ({ id, name, active, score }) => ({ id, name, active, score }),
  holds: ({ id, name, active, score }, n) =>
    id === n && name === 'Ada Lovelace' && active === true && score === 99.5,
};

const NESTED = {
  make: (n) => ({ value: { id: n, name: 'Ada Lovelace', tags: ['a', 'b'], ok: true } }),
  echo: async ({ value }) => ({ value }),
  holds: ({ value }, n) =>
    value.id === n && value.name === 'Ada Lovelace' && value.tags[1] === 'b' && value.ok === true,
};

const USERS = Array.from({ length: 50 }, (_, id) => ({
  id,
  name: `User ${id}`,
  email: `user${id}@example.com`,
  active: id % 3 > 0,
  score: id * 1.5,
  tags: ['reader', 'writer'],
  address: { street: `${id} High Street`, city: 'London', position: { lat: 51.5, lon: -0.12 } },
}));

const RECORDS = {
  make: (n) => ({ value: { page: n, users: USERS } }),
  echo: NESTED.echo,
  holds: ({ value }, n) => value.page === n && value.users[49].address.street === '49 High Street',
};

const checked = ({ make, echo, holds }) => ({
  make,
  echo,
  check(answer, n) {
    if (!holds(answer, n))
      throw new Error(`A wrong answer to call ${n}: ${JSON.stringify(answer)}`);
  },
});

export const PAYLOADS = { flat: checked(FLAT), nested: checked(NESTED), records: checked(RECORDS) };
