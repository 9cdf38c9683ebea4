import * as v from 'valibot';
import { nameProblem } from '../../../env/limits.ts';
import { PERSISTED_PATH } from '../../../env/values.ts';
import { isImageReference } from '../../../lib/text/image-reference.ts';
import { AuthUsers } from '../../../nginx/routing.ts';
import { PublicPort, SetUpPhase } from '../../../state/app.ts';
import { Origin } from '../../../state/containers.ts';
import { ADDON_NAMES, AppName, Count } from '../../../state/names.ts';
import { Logins } from '../../../state/registry-logins.ts';
import { ADDONS } from '../../addons/kinds/index.ts';
import { Addon } from '../../addons/records.ts';

/** Format 1 had, of PostgreSQL, only the database `app`, and no persisted paths. Format 2 had no MariaDB. */
export const ARCHIVE_FORMAT = 3;

/** The oldest that holds it, which an earlier paas can still read. */
export const formatFor = ({ addons }: Manifest): number => (addons.includes('mysql') ? 3 : 2);

const ObjectId = v.pipe(v.string(), v.regex(/^[0-9a-f]{40}([0-9a-f]{24})?$/));
const Config = v.record(
  v.pipe(
    v.string(),
    v.check((name) => !nameProblem(name)),
  ),
  v.string(),
);

/** Anybody with a key can write one, and its texts reach `releases` and the server's alerts. */
export const Manifest = v.object({
  app: AppName,
  createdAt: v.pipe(v.string(), v.regex(/^[\d:.TZ-]*$/)),
  /** What was live, which after a rollback is not the branch's commit. */
  commit: v.nullable(ObjectId),
  branch: v.nullable(v.pipe(v.string(), v.regex(/^[^\s\0]+$/))),
  /** Any other kind could replace an object, or pass for a release. */
  refs: v.record(v.pipe(v.string(), v.regex(/^refs\/(heads|tags)\/[^\s\0]+$/)), ObjectId),
  shallow: v.array(ObjectId),
  config: Config,
  previewConfig: Config,
  addons: v.array(v.picklist(ADDON_NAMES)),
  scale: v.record(v.string(), v.pipe(Count, v.maxValue(64))),
  users: AuthUsers,
  stopped: v.boolean(),
  generation: v.optional(Count),
  setUp: v.optional(SetUpPhase),
  /** A restore only names them, since it takes an admin to open one. */
  publicPorts: v.optional(
    v.array(v.object({ ...PublicPort.entries, type: v.pipe(v.string(), v.regex(/^[\w-]+$/)) })),
  ),
  persisted: v.optional(v.array(v.pipe(v.string(), v.regex(PERSISTED_PATH)))),
  /** For an app of containers. */
  containers: v.optional(
    v.pipe(
      Origin,
      v.check(({ reference }) => reference === undefined || isImageReference(reference)),
    ),
  ),
  logins: v.optional(Logins),
  /** Whether the folders' owners are those that containers see, with the app's own user as root. */
  keepsOwners: v.optional(v.boolean()),
  /** Where the data was. Config may repeat that, and must then follow the data. */
  places: v.optional(v.object({ dataRoot: v.pipe(v.string(), v.regex(/^\/.+/)), addons: v.array(Addon) })),
});

export type Manifest = v.InferOutput<typeof Manifest>;

/** The parts that are folders of the app's, and the name of each beside the add-ons' folders. */
export const FOLDER_PARTS = [
  ['data.tar', 'files'],
  ['persisted.tar', 'persisted'],
  ['volumes.tar', 'volumes'],
] as const;

/** All the folders that an app's data may have. */
export const DATA_FOLDERS = [...FOLDER_PARTS.map(([, folder]) => folder), ...ADDON_NAMES];

/** No commit could build it again, and its registry may not keep it. */
export const IMAGE_PART = 'image.tar';

export const PARTS = [
  'repo.pack',
  IMAGE_PART,
  ...FOLDER_PARTS.map(([name]) => name),
  ...Object.values(ADDONS).flatMap(({ dumps }) => Object.keys(dumps)),
];

export const MANIFEST_FILE = 'manifest.json';
export const CHECKSUMS_FILE = 'SHA256SUMS';
