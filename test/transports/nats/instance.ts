// One receiver process of a fleet. It dies at the first value that reaches its second argument.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { Configurator } from '../../../index';
import { natsReceiver } from '../../../transports/nats';
import { Echo } from '../../behaviour/service';

void connect({ servers: process.argv[2] }).then(async (connection) => {
  const receiver = natsReceiver(connection);
  receiver.configure(
    Configurator.receiver()
      .message(Echo)
      .handle(({ value }) => {
        // A kill from outside could come while this process has no call.
        if (value >= Number(process.argv[3])) process.kill(process.pid, 'SIGKILL');
        return sleep(2, [value, process.pid]);
      }),
  );
  await receiver.ready;
  console.log('ready');
});
