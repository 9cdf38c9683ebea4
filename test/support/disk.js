import { closeSync, fsyncSync, mkdirSync, openSync, readFileSync, renameSync } from 'node:fs';
import { basename, join } from 'node:path';
import { must, run } from './shell.js';

/** An ext4 file system in a file. The file has only what has really been written out, as a disk has in a power cut. */
export class Disk {
  constructor(folder) {
    this.file = join(folder, 'disk.img');
    this.mounted = join(folder, 'disk');
  }

  async format(size) {
    await must(['truncate', '-s', size, this.file]);
    const lazy = 'lazy_itable_init=1,lazy_journal_init=1,nodiscard';
    await must(['mkfs.ext4', '-q', '-m', '0', '-J', 'size=16', '-E', lazy, this.file]);
  }

  async mount() {
    mkdirSync(this.mounted, { recursive: true });
    await must(['mount', '-o', 'loop,noatime,noinit_itable', this.file, this.mounted]);
    this.device = basename((await must(['findmnt', '-n', '-o', 'SOURCE', this.mounted])).trim());
  }

  unmount() {
    return run(['umount', '--lazy', this.mounted]);
  }

  /** Writes out names and sizes but no content, as ext4 does every few seconds. A cut just after it leaves empty files. */
  commitJournal() {
    const fd = openSync(this.mounted, 'r');
    fsyncSync(fd);
    closeSync(fd);
  }

  /** What a power cut at this moment would leave. */
  async copyTo(file) {
    const writes = () => {
      const fields = readFileSync(`/sys/block/${this.device}/stat`, 'utf8').trim().split(/\s+/);
      return fields[8] === '0' ? fields[6] : NaN;
    };
    for (let before = NaN; before !== writes();) {
      before = writes();
      await must(['cp', '--sparse=always', this.file, file]);
    }
  }

  /** `takeOff` unmounts whatever lies on the disk, which would write the rest out. */
  async forgetUnwritten(takeOff) {
    await this.copyTo(`${this.file}.cut`);
    await takeOff();
    renameSync(`${this.file}.cut`, this.file);
  }
}
