import { posix } from 'node:path';
import { readJsonc, tableAt } from '../host/git/tool-files.ts';
import type { Tree } from '../host/git/tree.ts';
import { shellQuote } from '../lib/text/shell.ts';
import type { Runtime } from './runtime.ts';
import { provideTool, type Tool } from './versions/provide.ts';
import { namedVersion, pinned, type Wanted } from './versions/wanted.ts';

const DOTNET: Tool = {
  title: '.NET',
  package: 'dotnet',
  // Unlike --version, this works whatever global.json says.
  probe: ['dotnet', '--list-sdks'],
  onServer: { hint: '' },
  programs: 'lib/dotnet',
  variables: (folder) => ({ DOTNET_ROOT: `${folder}/lib/dotnet` }),
};
const PROJECT_FILE = /^([^/]+\/){0,2}[^/]+\.(cs|fs|vb)proj$/;

interface Project {
  file: string;
  text: string;
  name: string;
}

/** The web projects, or if there is none, the other programs. */
async function programsOf(tree: Tree): Promise<Project[]> {
  const projects = [...(await tree.texts((path) => PROJECT_FILE.test(path)))]
    .filter(([, text]) => !text.includes('Microsoft.NET.Test.Sdk'))
    .map(([file, text]) => ({
      file,
      text,
      name: /<AssemblyName>([^<$]+)</.exec(text)?.[1] ?? posix.parse(file).name,
    }));
  const web = projects.filter(({ text }) => text.includes('Microsoft.NET.Sdk.Web'));
  return web.length > 0
    ? web
    : projects.filter(({ text }) => /<OutputType>\s*Exe|Microsoft\.NET\.Sdk\.Worker/i.test(text));
}

const outputOf = ({ name }: Project): string => `publish/${name}`;

async function wantedDotnet(tree: Tree): Promise<Wanted | undefined> {
  const { version, rollForward } = tableAt(await readJsonc(tree, 'global.json'), 'sdk');
  const [, major, minor, band] = /^(\d+)\.(\d+)\.(\d)\d\d$/.exec(String(version)) ?? [];
  if (major) {
    // By default, only a later patch of the same hundred will do.
    const limit = /feature|minor|major/i.test(String(rollForward)) ? major : `${major}.${minor}.${band}99`;
    const text = String(version);
    return {
      text,
      source: tree.fullPath('global.json'),
      range: `>=${text} <=${limit}`,
      near: `${major}.${minor}`,
    };
  }
  const named = await namedVersion(tree, 'dotnet');
  if (named) return pinned(named, 2);
  // A program runs only on the version that it targets.
  const [project] = await programsOf(tree);
  const text = /<TargetFrameworks?>\s*net(?:coreapp)?(\d+\.\d+)/.exec(project?.text ?? '')?.[1];
  return project && text ? pinned({ text, source: tree.fullPath(project.file) }) : undefined;
}

export const dotnet: Runtime = {
  name: 'dotnet',
  lockFiles: [],
  tools: /(^|[\s;&|])dotnet\s/,
  downloads: ['.nuget/packages'],
  detect: () => undefined,
  detectLate: ({ tree }) => tree.entries((path) => PROJECT_FILE.test(path))[0]?.path,
  guess: async ({ tree }) =>
    (await programsOf(tree)).map((project) => ({
      // It looks for its settings and wwwroot in the working folder.
      command: `cd ${shellQuote(outputOf(project))} && exec dotnet ${shellQuote(`${project.name}.dll`)} --urls "http://$BIND_ADDRESS:$PORT"`,
      why: `${project.file} is the only program`,
    })),

  async plan({ tree }) {
    const version = await wantedDotnet(tree);
    const steps = (await programsOf(tree)).map((project) => [
      'dotnet',
      'publish',
      `./${project.file}`,
      '--configuration',
      'Release',
      '--output',
      outputOf(project),
    ]);
    return {
      version,
      steps,
      async build(builder) {
        const { differs, version: inUse } = await provideTool(builder, DOTNET, version);
        builder.provide({
          DOTNET_CLI_TELEMETRY_OPTOUT: '1',
          DOTNET_NOLOGO: '1',
          ASPNETCORE_FORWARDEDHEADERS_ENABLED: 'true',
        });
        // The push has warned of the difference, which dotnet would refuse.
        if (differs && inUse && tree.has('global.json')) {
          const settings = await readJsonc(tree, 'global.json');
          await builder.write('global.json', JSON.stringify({ ...settings, sdk: { version: inUse } }));
        }
        await builder.buildStep(() => builder.runAll(steps), {
          MSBUILDDISABLENODEREUSE: '1',
          UseSharedCompilation: 'false',
        });
        return undefined;
      },
    };
  },
};
