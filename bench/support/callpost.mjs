import { Configurator, Message } from '../../dist/node/index.mjs';
import { PAYLOADS } from './payloads.mjs';

export class Echo {
  constructor({ id, name, active, score }) {
    this.id = id;
    this.name = name;
    this.active = active;
    this.score = score;
  }
}
Message({ type: 'Echo' })(Echo);

/** What every contender's handler does. */
export const { echo } = PAYLOADS.flat;

export const echoing = () => Configurator.receiver().message(Echo).handle(echo);
