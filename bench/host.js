import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ClusterServer } from '../test/support/cluster.js';
import { SystemdServer } from '../test/support/servers.js';
import { must, succeeded, until } from '../test/support/shell.js';
import { timed } from './measure.js';

// Prints the milliseconds from starting a command until its port answers.
const TIME_BOOT = `
const [folder, command] = process.argv.slice(2);
const began = performance.now();
const child = require('child_process').spawn('sh', ['-c', 'exec ' + command], { cwd: folder, detached: true, stdio: 'ignore', env: { ...process.env, PORT: 9999, BIND_ADDRESS: '127.0.0.1' } });
const ask = () => require('http').get('http://127.0.0.1:9999/', { agent: false }, () => {
  console.log(performance.now() - began);
  process.kill(-child.pid, 'SIGKILL');
  process.exit();
}).on('error', () => setTimeout(ask, 3));
ask();`;

// Prints the milliseconds from running a command, if there is one, until a URL answers 200.
const TIME_ANSWER = `
const [url, host, ...command] = process.argv.slice(2);
const get = (url, onAnswer, onError) => require('http').get(url, { agent: false, headers: { host } }, onAnswer).on('error', onError);
setTimeout(process.exit, 60000, 1);
const ask = (began) => get(url, ({ statusCode }) => {
  console.log(performance.now() - began);
  process.exit(Number(statusCode !== 200));
}, () => setTimeout(ask, 3, began));
// The first request of a process is slow, so one goes to a closed port.
get('http://127.0.0.1:9/', undefined, () => {
  const began = performance.now();
  if (command.length > 0) require('child_process').spawn(command[0], command.slice(1));
  ask(began);
});`;

/** A test host with a second, ordinary account for the baselines. Both get ssh's default options. */
const withBaselines = (Server) =>
  class extends Server {
    sshOptions = [];

    /** `keptIn` has the disk of an earlier run, which gets today's paas. */
    async start({ keptIn, ...options } = {}) {
      if (keptIn) {
        await this.startFromTemplate(keptIn);
        cpSync(process.env.PAAS_TEST_TARBALL, join(this.machine.disk, 'root/paas.tgz'));
        await this.sh('npm install --global --offline /root/paas.tgz && paas setup && sync -f /');
        return this.crashAndReturn();
      }
      await super.start(options);
      writeFileSync(join(this.machine.disk, 'srv/time-boot.cjs'), TIME_BOOT);
      await this.sh(
        `useradd --system --create-home --shell /bin/sh --password '*' plain && install -D -o plain /root/admin.pub /home/plain/.ssh/authorized_keys`,
      );
    }

    /** Nothing of ours runs, and neither account has a login session left. */
    quiet() {
      return until(
        async () => (await this.shell("pgrep -f '/opt/paa[s]/' || pgrep -u paas,plain ^sshd")).status === 1,
        undefined,
        300_000,
      );
    }

    sshTrue() {
      const argv = this.onNetwork([...this.sshCommand(), 'plain@127.0.0.1', 'true']);
      return timed(() => must(argv));
    }

    async timeAnswer(url, name, command = []) {
      const argv = ['node', '-', url, `${name}.apps.test`, ...command];
      return Number(await must(this.machine.inside(argv), { input: TIME_ANSWER }));
    }

    timeWake(name) {
      return this.timeAnswer('http://127.0.0.1/', name);
    }

    async timeBoot(app, command) {
      const folder = await this.sh(`ls -d /var/lib/paas/apps/${app}/routes/*/current/build/app | head -n 1`);
      return Number(await this.sh(`node /srv/time-boot.cjs $(realpath ${folder}) '${command}'`));
    }

    /** Deploys the repo, and returns samplers for a code-only push and for the same push to a bare repo. */
    async pushSamplers(name, repo, filesOf = (version) => ({ version })) {
      await this.sh(`runuser -u plain -- git init -q --bare /home/plain/${name}`);
      const pushPlain = () => succeeded(repo.git(['push', `plain@127.0.0.1:${name}`, 'main']));
      await Promise.all([succeeded(repo.push()), pushPlain()]);
      let version = 0;
      return {
        push: async () => {
          await repo.commit(filesOf(String(++version)));
          return timed(async () => {
            await succeeded(repo.push());
            if ((await this.text(name)) !== String(version))
              throw new Error(`${name} does not answer with the new code`);
          });
        },
        bare: () => timed(pushPlain),
      };
    }
  };

export const BenchHost = withBaselines(SystemdServer);
export const BenchCluster = withBaselines(ClusterServer);
