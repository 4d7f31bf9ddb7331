import { Decorator } from '../../core/pipeline/interceptor';
import { asCallRequest } from '../../core/pipeline/request';
import type { InterceptorDecorator } from '../../core/pipeline/types';
import { untilHandlerEnds } from '../outcomes';
import { checkTransactions, inTransaction, type Transactions } from './transaction';

/**
 * Runs a handler or subscriber in its in-process caller's transaction on this database, or else in
 * a new transaction. A new transaction commits if the handler succeeds and the call has not been
 * cancelled or timed out.
 *
 * @example
 * ```ts
 * receiver.use(Transactional(sqliteTransactions(db)));
 * ```
 */
export function Transactional(database: Transactions): InterceptorDecorator {
  checkTransactions(database);
  return Decorator(() => ({
    handle: (request, next) =>
      inTransaction(database, async () => {
        let outcome!: ReturnType<typeof next>;
        // Rolling back under a running handler would let its later writes land in another transaction.
        await new Promise<void>(
          (ended) => void (outcome = untilHandlerEnds(request, next, ended)).catch(() => {}),
        );
        const response = await outcome;
        const { reason } = asCallRequest(request).scope;
        if (reason) throw reason;
        return response;
      }),
  }));
}
