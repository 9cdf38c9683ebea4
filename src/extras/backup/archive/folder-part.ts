import packFolder from './pack-folder.sh?raw';
import type { Part } from './write.ts';

/** For SQLite's own copy, where the server has no sqlite3 command. The read holds the database still. */
const COPY_WITH_PYTHON = `import sqlite3, sys
source = sqlite3.connect(sys.argv[1], timeout=60, isolation_level=None)
try:
    source.execute('BEGIN')
    source.execute('PRAGMA schema_version').fetchall()
    target = sqlite3.connect(sys.argv[2])
    source.backup(target)
    target.close()
except sqlite3.Error as error:
    sys.exit(str(error))`;

interface Packing {
  folder: string;
  /** Where a database may be copied to for a moment, and how many bytes must stay free there. */
  scratch: string;
  keepFree: number;
}

/** The command that writes a folder as a tar while it is in use. */
export function folderPart(name: string, { folder, scratch, keepFree }: Packing): Part {
  const args = [folder, scratch, String(Math.ceil(keepFree)), COPY_WITH_PYTHON];
  return { name, argv: ['/bin/bash', '--norc', '-c', packFolder, 'paas', ...args] };
}
