import { cpSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { ensureImage } from './image.js';
import { ContainerServer } from './servers.js';
import { must, PROJECT, until } from './shell.js';
import { fixture } from './suite.js';

const PLUGINS = join(PROJECT, 'node_modules/.cache/docker-plugins');

/** A buildkitd that is newer than Debian's. Without one, what only that can build is compared with its recorded answers. */
export const NEWER_BUILDER = process.env.PAAS_TEST_BUILDKITD;

/** The files of an app whose image ends with fixtures/report.sh as its command, unless `lines` names another. */
export const reporting = (lines, files = {}) => ({
  Dockerfile: `${lines}\nCOPY report.sh /\nEXPOSE 8080\n${/^(CMD|ENTRYPOINT)/m.test(lines) ? '' : 'CMD ["/report.sh"]\n'}`,
  'report.sh': fixture('report.sh'),
  ...files,
});

/** Debian 13 with the real Docker, and the same registries as a server has. */
class Judge extends ContainerServer {
  runsDocker = true;

  async start() {
    await this.boot({ tarball: null, image: await ensureImage([], 'trixie') });
    await this.addRegistries();
    const plugins = join(this.machine.disk, 'usr/local/lib/docker/cli-plugins');
    cpSync(join(PLUGINS, 'bin/docker-compose'), join(plugins, 'docker-compose'));
    cpSync(join(PLUGINS, 'bin/docker-buildx'), join(this.machine.disk, 'usr/local/bin/buildx'));
    // conda-forge's build does not know its own version, which Compose asks for.
    const [version] = /(?<=docker-buildx-)[\d.]+/.exec(readdirSync(join(PLUGINS, 'conda-meta')).join());
    const buildx = `[ "$1" = docker-cli-plugin-metadata ] || exec buildx "$@"\nbuildx "$1" | sed s/0.0.0+unknown/${version}/`;
    writeFileSync(join(plugins, 'docker-buildx'), `#!/bin/sh\n${buildx}\n`, { mode: 0o755 });
    // With no name server of its own, Docker would give containers a public one.
    const daemon = { 'registry-mirrors': ['http://127.0.0.1:5000'], dns: ['127.0.0.1'] };
    await this.sh('mkdir -p /etc/docker && cat >/etc/docker/daemon.json && systemctl start docker', {
      input: JSON.stringify(daemon),
    });
    if (!NEWER_BUILDER) return;
    cpSync(NEWER_BUILDER, join(this.machine.disk, 'usr/local/bin/buildkitd'));
    await this
      .sh(`printf '[registry."docker.io"]\\nmirrors = ["127.0.0.1:5000"]\\n[registry."127.0.0.1:5000"]\\nhttp = true\\n' >/etc/buildkitd.toml
      systemd-run buildkitd --config /etc/buildkitd.toml --root /mnt/plain/buildkit --containerd-worker=false --oci-worker-net=host &&
      docker buildx create --name newer --driver remote unix:///run/buildkit/buildkitd.sock`);
  }

  /** Puts the repo's last commit in a folder, and runs the script there. */
  async within(repo, script) {
    const archive = join(this.machine.disk, 'root/commit.tar');
    await must(['git', '-C', repo.folder, '-c', 'tar.umask=022', 'archive', '-o', archive, 'HEAD']);
    return this.shell(
      `rm -rf /root/app && mkdir /root/app && cd /root/app && tar -xf ../commit.tar && ${script}`,
    );
  }

  /** What the container that has port 8080 reports. */
  report() {
    let said;
    const answers = async () => (said = await this.shell('curl -sSf http://127.0.0.1:8080/')).stdout;
    return until(answers, () => `an answer under Docker: ${said.output}`);
  }
}

export function useJudge() {
  const judge = new Judge();
  beforeAll(() => judge.start());
  afterAll(() => judge.stop());
  return judge;
}
