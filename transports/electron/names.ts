/** The page posts this message to its own window, with the port that main should get. */
export const OFFER = 'callpost:offer';
/** The preload asks whether main is listening. */
export const PROBE = 'callpost:probe';
/**
 * Main says that it is listening: in reply to a probe, and to every page when it starts to listen.
 */
export const READY = 'callpost:ready';
/** The preload hands a page's port to main. */
export const CONNECT = 'callpost:connect';
/** The global by which a page sees that the preload has run. */
export const PRELOAD_MARK = 'callpostPreload';
/** The prefix of the multiplexer channel on which main hands over the ports of `joinPorts`. */
export const JOIN = 'callpost:join:';
