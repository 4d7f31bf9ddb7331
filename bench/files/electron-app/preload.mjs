import '../../../dist/node/transports/electron/preload.mjs';
