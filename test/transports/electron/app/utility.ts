import { joinedPort, portReceiver } from '../../../../transports/port';
import { FileService } from '../../../behaviour/files';
import { Service } from '../../../behaviour/service';

const log = (event) => process.parentPort.postMessage(event);
const services = [new Service(log), new FileService(log)];
for (const port of [process.parentPort, joinedPort('direct')]) {
  const receiver = portReceiver(port);
  for (const service of services) receiver.configure(service.configuration());
}
