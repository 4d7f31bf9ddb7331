import type { Intake, Observer } from '../../core/calls/contracts';
import { handle, type Handle } from '../../core/util/handle';
import { quote } from '../../core/util/text';
import { Channel, type Emitter, type LocalReceiver, type Search } from './channel';

/** Receives the calls that are made in this process on one channel. */
export class EventObserver implements Observer<void> {
  readonly #channel: Channel;
  readonly #served = new Set<string>();
  #receiver: LocalReceiver | undefined;

  constructor(channel: string | Emitter) {
    this.#channel = new Channel(channel);
  }

  observe(intake: Intake): void {
    const { emitter, searchEvent, discoveryEvent, openingEvent } = this.#channel;
    this.#receiver = { intake, served: this.#served, links: new Set(), isClosed: false };
    emitter.on(searchEvent, this.#answerSearch);
    emitter.on(discoveryEvent, this.#answerDiscovery);
    emitter.emit(openingEvent, this.#receiver);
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
    const { emitter, searchEvent, discoveryEvent } = this.#channel;
    this.#served.clear();
    emitter.off(searchEvent, this.#answerSearch);
    emitter.off(discoveryEvent, this.#answerDiscovery);
  }

  close(): void {
    if (!this.#receiver) return;
    this.#receiver.isClosed = true;
    for (const link of this.#receiver.links) link.drop();
  }

  readonly #answerSearch = (search: Search): void => {
    const forwards = (receiver?: LocalReceiver) => receiver?.intake.forwards?.(search.type);
    if (!search.any || (forwards(this.#receiver) && !forwards(search.any)))
      search.any = this.#receiver;
    if (this.#served.has(search.type)) search.handler = this.#receiver;
  };

  readonly #answerDiscovery = (visit: (receiver: LocalReceiver) => void): void =>
    visit(this.#receiver!);
}
