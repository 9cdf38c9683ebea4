import { start } from '../../lib/system/exec.ts';

/**
 * Aborts when the reader of our output leaves. Without a terminal sshd sends no signal, and Node
 * sees a closed pipe only on a write, which a quiet app may never cause. tail(1) polls for it.
 */
export function whenClientLeaves(): AbortSignal {
  const controller = new AbortController();
  const leave = (): void => controller.abort();
  const sentinel = start(['tail', '-f', `--pid=${process.pid}`, '/dev/null'], {
    stdio: ['ignore', 'inherit', 'ignore'],
  });
  sentinel.on('exit', leave).on('error', () => {});
  const parent = process.ppid;
  const timer = setInterval(() => process.ppid !== parent && leave(), 1000);
  process.stdout.on('error', leave);
  controller.signal.onabort = (): void => {
    clearInterval(timer);
    sentinel.kill();
  };
  sentinel.unref();
  timer.unref();
  return controller.signal;
}
