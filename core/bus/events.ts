import type { Envelope } from './envelope';

/** Whether a bus's queue delivers. `publish` and `publishAsync` work in every state but `closed`. */
export type BusState = 'running' | 'paused' | 'stopped' | 'closed';

/** One step in the life of a message or of a bus. */
export type BusEvent =
  | { readonly step: 'published' | 'stored'; readonly envelope: Envelope }
  | { readonly step: 'refused'; readonly envelope: Envelope; readonly reason: string }
  | { readonly step: 'dispatched'; readonly envelope: Envelope; readonly delivered: number }
  | { readonly step: 'failed'; readonly envelope: Envelope; readonly error: unknown }
  | { readonly step: 'state'; readonly state: BusState };
