// Runs as the content script and as the extension's page. A content script has a world of its own, so
// the test's commands come as DOM events.
/* global chrome */
import { extensionReceiver, extensionSender } from '../../../transports/extension';
import { portSender } from '../../../transports/port';
import { remote } from '../../behaviour/far';
import { Echo, Hold, Service } from '../../behaviour/service';
import { runCase } from '../../behaviour/suite';
import { AskTab } from './messages';

let far, sender, pending;
const outcomeOf = (call) => call.catch(({ code, message }) => `${code}: ${message}`);

const commands = {
  runCase(can, name) {
    far ??= remote(extensionSender('control'));
    const makeSender = (_, options) => extensionSender('suite', options);
    return runCase({ can, far, makeSender }, ...name);
  },
  askTab() {
    if (!sender) extensionReceiver('tab').configure(new Service(() => {}).configuration());
    return outcomeOf((sender ??= extensionSender('service')).submit(new AskTab()));
  },
  async hold() {
    pending = outcomeOf(sender.submit(new Hold('a')));
    await sender.submit(new Echo());
  },
  held: () => pending,
  rawPort: () => portSender(chrome.runtime.connect()),
};

document.addEventListener('command', async ({ detail }) => {
  const [command, ...given] = JSON.parse(detail);
  const outcome = await (async () => ({ result: await commands[command](...given) }))().catch(
    (error) => ({ error: `${error.message}\n${error.stack}` }),
  );
  document.dispatchEvent(new CustomEvent('outcome', { detail: JSON.stringify(outcome) }));
});
