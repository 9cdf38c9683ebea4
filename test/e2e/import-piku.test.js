import { expect, test } from 'vitest';
import { expectFailure, fixture, useServer } from '../support/suite.js';

const server = useServer();

// The checkout of `shop` is one commit behind its repo, as after a deploy that failed in piku.
const MAKE_PIKU_ROOT = `set -e
export GIT_AUTHOR_NAME=t GIT_AUTHOR_EMAIL=t@example.com GIT_COMMITTER_NAME=t GIT_COMMITTER_EMAIL=t@example.com
mkdir -p "$root" && cd "$root" && mkdir -p repos apps envs/shop data/shop/uploads work
cat >work/probe.cjs
printf 'web: node probe.cjs\\nworker: sleep 1000\\n' >work/Procfile
echo PAAS_WORKER_CHECK=0 >work/ENV
printf live >work/version
git -C work init -q -b master && git -C work add . && git -C work commit -qm one
for app in shop Old_Name; do git clone -q --bare work repos/$app && git clone -q repos/$app apps/$app; done
printf newer >work/version && git -C work commit -qam two && git -C work push -q ../repos/shop master
rm -rf work
printf 'TOKEN="a b" #c\\nUPLOADS=%s/data/shop/uploads\\nURL=$TOKEN/$unset\\n' "$root" >envs/shop/ENV
printf 'web:2\\nworker:0\\n' >envs/shop/SCALING
echo photo >data/shop/uploads/a.jpg
if [ -d /run/paas/spool ]; then useradd piku; chown -R piku: .; chmod 700 .; fi`;

test('import-piku brings over the live commit, config, scale and data, and changes nothing', async () => {
  const root = server.supervisor === 'systemd' ? '/home/piku/.piku' : `${server.folder}/piku`;
  await server.sh(`root=${root}\n${MAKE_PIKU_ROOT}`, { input: fixture('probe.cjs') });
  const snapshot = () => server.sh(`find ${root} -printf '%p %s %T@ %C@\\n' | sort`);
  const before = await snapshot();

  await expectFailure(
    server.shell(`paas import-piku ${root}`),
    '"Old_Name" is not a valid app name',
    '--app OLD=NEW',
  );
  expect(await server.text('shop')).toBe('live');
  expect(await server.json('config shop')).toEqual({
    TOKEN: '"a b" #c',
    URL: '"a b" #c/$unset',
    UPLOADS: `${server.root}/data/shop/files/uploads`,
  });
  expect(await server.json('ps:scale shop')).toEqual({ web: 2, worker: 0 });
  expect(await server.paas('run shop touch "$UPLOADS/new" && cat "$UPLOADS/a.jpg"')).toBe('photo\n');
  await server.paas('deploy shop');
  expect(await server.text('shop')).toBe('newer');

  expect(await server.sh(`paas import-piku ${root} --app Old_Name=renamed --app shop`)).toContain(
    'shop exists already',
  );
  expect(await server.text('renamed')).toBe('live');
  expect(await snapshot()).toBe(before);

  if (server.supervisor !== 'systemd') return;
  await server.sh(`umask 077; echo KEY=roots >/root/secret; ln -sf /root/secret ${root}/envs/shop/ENV`);
  await expectFailure(server.shell(`paas import-piku ${root} --app shop=leak`), 'ENV: Permission denied');
});
