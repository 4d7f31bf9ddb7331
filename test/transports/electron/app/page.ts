// What main can ask the page to do, through executeJavaScript.
import * as callpost from '../../../../index';
import * as renderer from '../../../../transports/electron/renderer';
import * as ports from '../../../../transports/port';
import { connectBus } from '../../../../core/bus';
import { BusNode } from '../../../behaviour/bridge';
import { Far, expose, remote } from '../../../behaviour/far';
import { Upload, sourceOf } from '../../../behaviour/files';
import { runCase } from '../../../behaviour/suite';
import * as service from '../../../behaviour/service';

const { electronReceiver, electronSender } = renderer;
const log = [];
let farInMain;

Object.assign(window, callpost, renderer, ports, service, {
  log,
  Upload,
  sourceOf,
  serve(channel) {
    const handlers = new service.Service((event) => log.push(event));
    electronReceiver(channel).configure(handlers.configuration());
  },
  exposeFar() {
    expose(new Far((options) => electronReceiver('to page', options)), electronReceiver('control'));
  },
  exposeBusNode() {
    const sender = electronSender('bus');
    const receiver = electronReceiver('node');
    expose(new BusNode((bus, options) => connectBus(bus, sender, options)), receiver);
    window.closeBusNode = () => Promise.all([sender.close(), receiver.close({ timeout: 0 })]);
  },
  runCase(can, ...name) {
    farInMain ??= remote(electronSender('control'));
    const makeSender = (_, options) => electronSender('to main', options);
    return runCase({ can, far: farInMain, makeSender }, ...name);
  },
});
