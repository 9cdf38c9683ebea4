import { readToml, tableAt } from '../host/git/tool-files.ts';
import { shellQuote } from '../lib/text/shell.ts';
import { type Builder, firstOf, leavesWebToRuntime, type Runtime } from './runtime.ts';
import { programsOf, wantedRust } from './rust/cargo.ts';
import script from './rust/target.sh?raw';
import { provideTool, type Tool } from './versions/provide.ts';

const RUST: Tool = { title: 'Rust', package: 'rust', probe: ['cargo', '--version'], onServer: 'cargo' };

/** One target folder serves every build; each keeps a copy of its own programs. */
async function inSharedTarget(builder: Builder, argv: string[], profile: string): Promise<void> {
  const target = builder.cache('rust', 'target');
  if (!target.ready) await target.fill(async () => {});
  await builder.script('removing old programs', script, 'drop_programs', target.folder, profile);
  await builder.run(argv, { CARGO_TARGET_DIR: target.folder });
  await builder.script('copying the programs', script, 'copy_programs', target.folder, profile);
}

export const rust: Runtime = {
  name: 'rust',
  lockFiles: ['Cargo.lock'],
  tools: /^(cargo|(\.\/)?target\/(release|debug))\b/,
  downloads: ['.cargo/registry', '.cargo/git'],
  detect: firstOf(['Cargo.toml']),
  guess: async ({ tree }) =>
    (await programsOf(tree)).map((name) => ({
      command: `exec ${shellQuote(`target/release/${name}`)}`,
      why: `${name} is the only program`,
    })),

  async plan({ tree, procfile }) {
    const version = await wantedRust(tree);
    const commands = procfile.processes.map(({ command }) => command).join('\n');
    // piku builds without --release, so its Procfiles name the debug build.
    const profile = /target\/debug|cargo run(?!.*(--release|-r\b))/.test(commands) ? 'debug' : 'release';
    const manifest = await readToml(tree, 'Cargo.toml');
    const own = tableAt(manifest, 'package');
    const hasMain = tree.has('src/main.rs');
    const step = [
      ...['cargo', 'build', ...(profile === 'release' ? ['--release'] : [])],
      // Beside a library at the top, cargo would leave the members out.
      ...(manifest?.package && manifest.workspace && !hasMain && leavesWebToRuntime(procfile)
        ? ['--workspace']
        : []),
      ...(tree.has('Cargo.lock') ? ['--locked'] : []),
    ];
    const renamed = [manifest?.bin ?? []].flat().find((bin) => tableAt(bin).path === 'src/main.rs');
    const name = tableAt(renamed).name ?? own.name;
    const web =
      hasMain && typeof name === 'string'
        ? {
            command: `exec ${shellQuote(`target/${profile}/${name}`)}`,
            why: 'it is the program of src/main.rs',
          }
        : undefined;
    return {
      version,
      steps: [step],
      web,
      async build(builder) {
        await provideTool(builder, RUST, version);
        await builder.buildStep(() =>
          commands.includes('cargo run') ? builder.run(step) : inSharedTarget(builder, step, profile),
        );
        builder.prependPath(`${builder.folder}/target/${profile}`);
        return web?.command;
      },
    };
  },
};
