import { PaasError } from '../../lib/errors.ts';

// The packages on npm that hold a program's build for one processor. `arch` is Node's name for that.

export const nodeBuild = (arch: string): string =>
  `node-linux-${{ arm: 'armv7l', ia32: 'x86' }[arch] ?? arch}`;

export function bunBuild(arch: string): string {
  const name = { x64: 'x64', arm64: 'aarch64' }[arch];
  if (name) return `@oven/bun-linux-${name}`;
  throw new PaasError(
    `Bun has no build for this server's processor (${arch})`,
    'Use npm, pnpm or yarn, or a 64-bit system.',
  );
}
