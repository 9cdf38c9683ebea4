import type { Runtime } from './runtime.ts';
import script from './rust.sh?raw';

export const rust: Runtime = {
  name: 'rust',
  lockFiles: ['Cargo.lock'],
  tools: /^(cargo|(\.\/)?target\/(release|debug))\b/,
  downloads: ['.cargo/registry', '.cargo/git'],
  check: ({ tree }) => tree.has('src/main.rs'),
  detect: (tree) => tree.has('Cargo.toml'),

  async build(builder) {
    const { tree } = builder;
    builder.requireTool('cargo', 'cargo');
    const commands = builder.procfile.processes.map(({ command }) => command).join('\n');
    // piku builds without --release, so its Procfiles name the debug build.
    const profile = /target\/debug|cargo run(?!.*(--release|-r\b))/.test(commands) ? 'debug' : 'release';
    const build = [
      'cargo',
      'build',
      ...(profile === 'release' ? ['--release'] : []),
      ...(tree.has('Cargo.lock') ? ['--locked'] : []),
    ];

    if (commands.includes('cargo run')) await builder.run(build);
    else {
      // One target folder serves every build; each keeps a copy of its own programs.
      const target = builder.cache('rust', 'target');
      if (!target.ready) await target.fill(async () => {});
      await builder.script('removing old programs', script, 'drop_programs', target.folder, profile);
      await builder.run(build, { CARGO_TARGET_DIR: target.folder });
      await builder.script('copying the programs', script, 'copy_programs', target.folder, profile);
    }
    builder.prependPath(`${builder.folder}/target/${profile}`);
    const name = /^name\s*=\s*"([\w-]+)"/m.exec((await tree.text('Cargo.toml')) ?? '')?.[1];
    return name && tree.has('src/main.rs') ? `exec target/${profile}/${name}` : undefined;
  },
};
