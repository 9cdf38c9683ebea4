#!/usr/bin/env node
// Loads the bundle of paas.ts. Every SSH command pays for this, so it uses the compiled code
// that `paas setup` has saved, and loads Node's larger modules only when they are used.
import { loadBundle } from '../src/lib/system/code-cache.ts';

const LOADED_LATE = /^(node:)?(child_process|crypto|http|https|os|perf_hooks|readline|tls)$/;

/* eslint-disable @typescript-eslint/no-require-imports */
loadBundle(__dirname, (name) =>
  LOADED_LATE.test(name) ? new Proxy({}, { get: (_, key) => require(name)[key] }) : require(name),
);
