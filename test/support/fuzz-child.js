// The part of fuzz.js that runs under the caps.
import { readFileSync, writeFileSync } from 'node:fs';
import { PaasError } from '../../src/lib/errors.ts';
import { inputNumber } from './fuzz-inputs.js';

function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

async function outcomeOf({ parse }, input, caps) {
  const before = cpuSeconds();
  let outcome = 'accepted';
  try {
    await parse(input);
  } catch (error) {
    if (!(error instanceof PaasError)) throw error;
    outcome = error.message;
  }
  // As the kernel would, whose cap also leaves room for the inputs before this one.
  if (cpuSeconds() - before > caps.cpuSeconds) process.kill(process.pid, 'SIGKILL');
  return outcome;
}

async function batch(target, { from, to, seconds, seed, caps, inputFile }) {
  const material = { ...target, samples: await target.samples, maxBytes: caps.bytes };
  const counts = { tried: 0, accepted: 0 };
  do {
    const input = inputNumber(from + counts.tried++, seed, material);
    // First, since a cap leaves no time to save it.
    writeFileSync(inputFile, input);
    if ((await outcomeOf(target, input, caps)) === 'accepted') counts.accepted++;
  } while (from + counts.tried < to && cpuSeconds() < seconds);
  return { ...counts, seconds: cpuSeconds() };
}

export async function serve(target, job) {
  const answer = !job.caps
    ? (target.caps ?? {})
    : job.to
      ? await batch(target, job)
      : await outcomeOf(target, readFileSync(job.inputFile), job.caps);
  process.stdout.write(JSON.stringify(answer));
}
