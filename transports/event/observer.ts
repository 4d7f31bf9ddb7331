import type { Intake, Observer } from '../../core/calls/contracts';
import { quote } from '../../core/errors/messaging-error';
import { handle, type Handle } from '../../core/util/handle';
import { Channel, type Emitter, type Search, type Station } from './channel';

/** Receives the calls that are made in this process on one channel. */
export class EventObserver implements Observer<void> {
  readonly #channel: Channel;
  readonly #served = new Set<string>();
  #station: Station | undefined;

  constructor(channel: string | Emitter) {
    this.#channel = new Channel(channel);
  }

  observe(intake: Intake): void {
    const { emitter, searchEvent, rollCallEvent, openingEvent } = this.#channel;
    this.#station = { intake, served: this.#served, links: new Set(), isClosed: false };
    emitter.on(searchEvent, this.#answerSearch);
    emitter.on(rollCallEvent, this.#answerRollCall);
    emitter.emit(openingEvent, this.#station);
  }

  serve(type: string): Handle {
    if (this.#channel.search(type).handler) {
      throw new TypeError(
        `${quote(type)} has a handler in another receiver on ${this.#channel.name}.`,
      );
    }
    this.#served.add(type);
    return handle(() => this.#served.delete(type));
  }

  stop(): void {
    const { emitter, searchEvent, rollCallEvent } = this.#channel;
    this.#served.clear();
    emitter.off(searchEvent, this.#answerSearch);
    emitter.off(rollCallEvent, this.#answerRollCall);
  }

  close(): void {
    if (!this.#station) return;
    this.#station.isClosed = true;
    for (const link of this.#station.links) link.drop();
  }

  readonly #answerSearch = (search: Search): void => {
    search.any ??= this.#station;
    if (this.#served.has(search.type)) search.handler = this.#station;
  };

  readonly #answerRollCall = (visit: (station: Station) => void): void => visit(this.#station!);
}
