import { Decorator, onEitherSide } from '../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { checkFunction } from '../core/util/assertions';
import { quote } from '../core/util/text';
import { outcomeOf } from './outcomes';

/** What {@link Log} writes to. `console` and pino both fit. */
export interface Logger {
  info(fields: object, text: string): void;
  error(fields: object, text: string): void;
}

/** Logs each call's name, id, duration and error when the call ends. Never logs data or headers. */
export function Log(logger: Logger = console): InterceptorDecorator {
  for (const level of ['info', 'error'])
    checkFunction(`The logger's ${level}`, Reflect.get(logger, level));

  return Decorator(() =>
    onEitherSide(async (request, next) => {
      const { type, id, peer } = request;
      const start = Date.now();
      const fields = () => ({ type, id, peer: peer?.id, ms: Date.now() - start });
      const response = await outcomeOf(request, next).catch((err: unknown) => {
        logger.error({ ...fields(), err }, `${quote(type)} failed`);
        throw err;
      });
      logger.info(fields(), `${quote(type)} succeeded`);
      return response;
    }),
  );
}
