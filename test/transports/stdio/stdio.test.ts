import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { defineCall } from '../../../index';
import { portSender } from '../../../transports/port';
import { stdioReceiver, stdioSender } from '../../../transports/stdio';
import { remote } from '../../behaviour/far';
import { Echo, Hold } from '../../behaviour/service';
import { CONNECTED, behavesLikeEveryTransport, runCase } from '../../behaviour/suite';
import { afterThis, closing } from '../../support/cleanup';
import { failure, next, until } from '../../support/expectations';
import { bundle } from '../../support/programs';
import { withService } from '../../support/websocket';

const Log = defineCall('log');
const request = (id, method, params?) => JSON.stringify({ jsonrpc: '2.0', id, method, params });

describe('stdio', () => {
  let program;
  before(() => (program = bundle(join(__dirname, 'far-end.ts'))));
  const start = (role) =>
    spawn(process.execPath, [...process.execArgv, '--expose-gc', program, role]);

  function started(role = 'service') {
    const child = start(role);
    afterThis(() => child.kill('SIGKILL'));
    return child;
  }

  /** What a receiver writes for this input, and exits after by itself. */
  async function answersTo(input) {
    const child = started();
    child.stdin.end(input);
    const [output, errors] = await Promise.all([text(child.stdout), text(child.stderr)]);
    return { replies: output.split('\n').slice(0, -1).map(JSON.parse), errors };
  }

  describe('in the shared suite', () => {
    let child, control, far;
    before(async () => {
      control = stdioReceiver((child = start('suite')));
      far = remote((await next(control.onConnect.bind(control))).sender);
    });
    after(() => control.close().then(() => child.kill()));

    const makeSender = (_, options) => stdioSender(child, options);
    behavesLikeEveryTransport(CONNECTED, (...name) =>
      runCase({ can: CONNECTED, far, makeSender }, ...name),
    );
  });

  it('reports stray lines, whole or not, and goes on', async () => {
    const errors = [];
    const sender = closing(stdioSender(started(), { onError: (error) => errors.push(error) }));
    const lines = ['callpost is starting', '{"level":30}', request(1, 'Echo'), '50%...'];
    expect(await sender.submit(new Log({ text: lines.join('\n') }))).to.equal(true);
    expect(await sender.submit(new Echo('on'))).to.equal('on');
    expect(errors).to.have.length(lines.length);
    lines.forEach((line, index) => expect(errors[index].message).to.include(JSON.stringify(line)));
  });

  it('answers a plain client, even after its input has ended', async () => {
    const batch = `[${request(2, 'Echo', { value: 'é\u2028' })},${request(3, 'Nothing')}]`;
    const { replies } = await answersTo(`\uFEFF${request(1, 'after-input')}\r\n\r\n${batch}`);
    expect(replies.flat().map(({ id, result, error }) => [id, result ?? error.code])).to.deep.equal(
      [
        [2, 'é\u2028'],
        [3, -32601],
        [1, 'late'],
      ],
    );
  });

  it('answers each broken request with an error, and no line of logging', async () => {
    const lines = [
      '[INFO] starting',
      '{"level":30,"request":{"id":1,"method":"GET"}}',
      `{"level":30,"request":${request(1, 'Echo')}}`,
      '{"jsonrpc":"2.0","id":null,"error":{"code":-32600,"message":"a reply"}}',
      request(1, 'Echo').slice(0, -2),
      '{"id":1,"method":"Ec',
      '{"id":2,"method":"Echo"}',
      request(3, 'Echo', { value: 'é' }),
      request(4, 'Echo', { value: 'x'.repeat(300_000) }),
      request(5, 'Echo', { value: 'fine' }),
    ];
    const { replies, errors } = await answersTo(Buffer.from(lines.join('\n'), 'latin1'));
    expect(replies.map(({ result, error }) => result ?? error.code)).to.deep.equal([
      -32700,
      -32700,
      -32600,
      -32700,
      -32600,
      'fine',
    ]);
    expect(errors.match(/is no message/g)).to.have.length(4);
  });

  it('serves a program in another language that is its child', async () => {
    const script = `echo '${request(1, 'Echo', { value: 'sh' })}'; read -r reply; echo "$reply" >&2`;
    const child = spawn('sh', ['-c', script]);
    const { receiver } = withService((options) => stdioReceiver(child, options));
    expect(JSON.parse(await text(child.stderr)).result).to.equal('sh');
    await until(() => receiver.peers.length === 0);
  });

  it('lets a child call its parent, and exit once its sender is closed', async () => {
    const child = started('caller');
    withService((options) => stdioReceiver(child, options));
    expect(await text(child.stderr)).to.equal('from the child\n');
  });

  it('settles its calls when the child dies, and fails later ones at once', async () => {
    const child = started();
    const sender = closing(stdioSender(child));
    const pending = failure(sender.submit(new Hold('a')), 'disconnected', /exited/);
    await once(child.stderr, 'data');
    child.kill('SIGKILL');
    await pending;
    for (const later of [sender, stdioSender(child)])
      await failure(later.submit(new Echo()), 'unavailable', /exited/);
  });

  it("aborts the child's handlers when its parent goes, and lets it exit", async () => {
    const child = started();
    const pending = failure(stdioSender(child).submit(new Hold('a')), 'disconnected');
    await once(child.stderr, 'data');
    child.stdin.end();
    expect(await text(child.stderr)).to.equal('aborted a: disconnected\n');
    await pending;
  });

  it('names a program that does not start, and streams that are no pipes', async () => {
    const missing = spawn(join(__dirname, 'missing'));
    await failure(stdioSender(missing).submit(new Echo()), 'unavailable', /ENOENT/);
    expect(() => stdioSender(spawn('true', { stdio: 'ignore' }))).to.throw(/are 'pipe'/);
    expect(() => portSender(missing)).to.throw(/use callpost\/stdio/);
    expect(() => portSender({ postMessage() {} })).to.throw(/must be a MessagePort/);
  });
});
