import { main } from '../src/commands/main.ts';
import { errorText, ExitStatus, PaasError } from '../src/lib/errors.ts';
import { checkOutputWrites } from '../src/lib/system/output.ts';

let lostOutput = false;

function fail(error: unknown): void {
  if (lostOutput) return;
  if (!(error instanceof ExitStatus)) process.stderr.write(errorText(error));
  if (process.env.PAAS_DEBUG) console.error(error);
  process.exitCode = error instanceof ExitStatus ? error.status : 1;
}

checkOutputWrites();
// A client that has left must not take a change down half-way.
process.stdout.on('error', (error) => {
  if (!(error instanceof PaasError)) return;
  fail(error);
  lostOutput = true;
});
process.stderr.on('error', () => {});
process.on('uncaughtException', (error) => {
  fail(error);
  process.exit();
});
process.umask(0o022);
main(process.argv.slice(2)).catch(fail);
