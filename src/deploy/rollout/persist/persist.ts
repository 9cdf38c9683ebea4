import { join } from 'node:path';
import type { Settings } from '../../../env/settings.ts';
import { PaasError } from '../../../lib/errors.ts';
import { tryExec } from '../../../lib/system/exec.ts';
import { bare, isWithin } from '../../../lib/text/paths.ts';
import {
  type App,
  type AppState,
  type AppWithData,
  isOnOtherData,
  persistedPaths,
  readAppState,
  writeAppState,
} from '../../../state/app.ts';
import { activeInstances } from '../../../state/instances.ts';
import { buildFolder, workingFolder } from '../../../state/paths.ts';
import { type Build, liveRecord, mountsPaths, readHistory, type Release } from '../../../state/releases.ts';
import { asOwner, flushData } from '../../as-app/app-user.ts';
import type { Change } from '../../change/change.ts';
import { extras } from '../../interfaces/extras.ts';
import { parseRelease } from '../../plan/environment.ts';
import type { Formation } from '../../plan/formation.ts';
import { whileNoneWakes } from '../asleep.ts';
import { placeFormation } from '../placement.ts';
import { checkNewRouting, switchTraffic } from '../traffic/switch.ts';
import { addToStore, listingFile, withAdditions } from './additions.ts';
import persistScript from './persist.sh?raw';
import { readyTime } from './strays.ts';

/** One that lies in another is covered by it. */
const outermost = (paths: string[]): string[] =>
  paths.filter((path, index) =>
    paths.every(
      (other, at) => !isWithin(bare(other), bare(path)) || (bare(other) === bare(path) && at >= index),
    ),
  );

const asideFolder = (app: App, build: Build): string =>
  join(buildFolder(app.paths, build.id), 'before-persist');

const verbCommand = (
  { app, data }: AppWithData,
  verb: string,
  build: Build,
  path: string,
  ...args: string[]
): string[] =>
  asOwner(app, [
    ...withAdditions(persistScript),
    verb,
    data.persisted,
    workingFolder(app.paths, build),
    path,
    ...args,
  ]);

async function runFor(path: string, argv: string[], input?: Buffer): Promise<string> {
  const { status, stdout, stderr } = await tryExec(argv, { cwd: '/', input });
  if (status !== 0)
    throw new PaasError(
      `PAAS_PERSIST cannot keep ${path}: ${stderr}`,
      'Correct that, or take it out of the setting.',
    );
  return stdout.toString();
}

async function runVerb(
  target: AppWithData,
  verb: string,
  build: Build,
  path: string,
  ...args: string[]
): Promise<string[]> {
  return (await runFor(path, verbCommand(target, verb, build, path, ...args))).split('\n').filter(Boolean);
}

/**
 * Makes the paths of PAAS_PERSIST, and those in `also`, links in the build. Returns the state that records it.
 * A path that is new to the list starts with the files of the release that runs, which shares them from then on.
 */
export async function persistPaths(
  change: Change,
  state: AppState,
  build: Build,
  { PAAS_PERSIST = [] }: Settings,
  also: string[] = [],
): Promise<AppState> {
  const { app } = change;
  const linked = build.id === state.nextBuild ? [] : persistedPaths(state, build);
  const wanted = outermost([...PAAS_PERSIST, ...also, ...linked]);
  const isLinked = wanted.every((path) => linked.includes(bare(path)));
  if (build.containers) await extras().mounts.declare(build, wanted);
  if (isLinked) return state;

  const live = isOnOtherData(change) ? undefined : liveRecord(app, state)?.release;
  const fresh: string[] = [];
  for (const path of wanted) {
    const isKept = persistedPaths(state, live?.build).includes(bare(path));
    if (!isKept && (await runVerb(change, 'has', build, path)).length === 0) fresh.push(path);
  }
  if (live && mountsPaths(live.build)) await extras().mounts.copyFromRunning(change, live, wanted);
  const persisted = live && !mountsPaths(live.build) ? await adopt(change, live, wanted) : state.persisted;
  if (!isOnOtherData(change)) await rescue(change, fresh);
  if (build.id !== live?.build.id)
    for (const path of wanted) await joinStore(change, state, build, live?.build, path, fresh.includes(path));
  await flushData(app);
  const kept = readHistory(app).map(({ release }) => String(release?.build.id));
  const others = Object.entries(persisted ?? {}).filter(([id]) => kept.includes(id));
  return { ...state, persisted: { ...Object.fromEntries(others), [build.id]: wanted.map(bare) } };
}

/** For a build that does not run. */
async function joinStore(
  change: Change,
  state: AppState,
  build: Build,
  live: Build | undefined,
  path: string,
  isFresh: boolean,
): Promise<void> {
  const { app, isRestore } = change;
  // Restored data has met this commit already, but not what is built from it now, unless that is a ready image.
  const earlier = isRestore ? (build.commit ? { ...build, containers: undefined } : build) : live;
  const argv = mountsPaths(build)
    ? await extras().mounts.adder(change, { build, earlier }, path)
    : verbCommand(
        ...([change, 'link', build, path, asideFolder(app, build), isFresh ? 'yes' : ''] as const),
        listingFile(app, build, path),
        live && !isRestore ? listingFile(app, live, path) : '',
        build.id === state.nextBuild ? '' : String(readyTime(app, build) / 1000),
      );
  if (argv) await addToStore(change, { build, earlier }, path, (listing) => runFor(path, argv, listing));
}

/** The state says so first, so that a recovery finishes a move that was cut short. */
async function adopt(change: Change, live: Release, paths: string[]): Promise<AppState['persisted']> {
  const { app, report } = change;
  let state = readAppState(app);
  for (const path of paths) {
    const before = state;
    const linked = persistedPaths(before, live.build);
    const wasLinked = linked.some((other) => isWithin(other, bare(path)));
    let formation: Formation | undefined;
    if (!wasLinked) {
      const persisted = { ...before.persisted, [live.build.id]: outermost([bare(path), ...linked]) };
      state = { ...before, persisted };
      formation = await placeFormation(app, state, parseRelease(live));
      await checkNewRouting(change, state, formation);
      writeAppState(app, state);
    }
    try {
      const aside = asideFolder(app, live.build);
      const move = (): Promise<string[]> =>
        runVerb(
          change,
          'adopt',
          live.build,
          path,
          aside,
          wasLinked ? 'yes' : '',
          activeInstances(app).length > 0 ? 'yes' : '',
        );
      (await whileNoneWakes(app, move)).forEach(report.warn);
    } catch (error) {
      writeAppState(app, before);
      throw error;
    }
    if (formation) await switchTraffic(app, formation);
  }
  return state.persisted;
}

/** For a recovery. */
export async function relink(change: Change, state: AppState, build: Build): Promise<void> {
  for (const path of mountsPaths(build) ? [] : persistedPaths(state, build))
    await runVerb(change, 'adopt', build, path, asideFolder(change.app, build), 'yes');
}

/** The push that named the files has already left them behind. */
async function rescue(change: Change, paths: string[]): Promise<void> {
  const { app } = change;
  if (paths.length === 0) return;
  const builds = new Map(
    readHistory(app).flatMap(({ release }) => (release ? [[release.build.id, release.build]] : [])),
  );
  for (const build of [...builds.values()].sort((one, other) => other.id - one.id))
    for (const path of paths)
      await runVerb(change, 'rescue', build, path, String(readyTime(app, build) / 1000));
}
