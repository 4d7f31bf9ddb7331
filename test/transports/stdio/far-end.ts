// A child that serves the suite or the service, or that calls its parent.
import { stdioReceiver, stdioSender } from '../../../transports/stdio';
import { Configurator, defineCall } from '../../../index';
import { Far, expose } from '../../behaviour/far';
import { Echo, Service } from '../../behaviour/service';

const ROLES = {
  // The control link shares the streams, in the other direction.
  suite: () =>
    expose(new Far((options) => stdioReceiver(process, options)), stdioSender(process).receiver),
  service() {
    const receiver = stdioReceiver(process, { maxMessageBytes: 10_000 });
    receiver.configure(new Service((event) => console.error(event)).configuration());
    receiver.configure(
      Configurator.receiver()
        .message(defineCall('log'))
        .handle(({ text }) => process.stdout.write(text))
        .message(defineCall('after-input'))
        .handle(() => new Promise((resolve) => process.stdin.on('close', () => resolve('late')))),
    );
  },
  async caller() {
    const sender = stdioSender(process);
    console.error(await sender.submit(new Echo('from the child')));
    await sender.close();
  },
};

ROLES[process.argv[2]]();
