import { expect, onTestFinished, test } from 'vitest';
import { serveChannel } from '../support/conda.js';
import { useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';

const server = useServer({ packages: TOOLCHAIN_PACKAGES });

const HTACCESS = {
  open: '',
  shut: 'Require all denied',
  'shut/again': 'Require all granted',
  old: 'Order deny,allow\nDeny from all',
  'old/new': 'Require all granted',
  'old/again': 'Allow from all',
  order: 'Order allow,deny',
  both: '<IfModule mod_authz_core.c>\nRequire all denied\n</IfModule>\n<IfModule !mod_authz_core.c>\nAllow from all\n</IfModule>',
  uploads: '<FilesMatch "\\.(?i:php|phtml)$">\r\n  Require all denied\r\n</FilesMatch>',
  'uploads/below': 'Require all granted',
  'with space': '<Files *.php>\ndeny from all\n</Files>',
  but: 'Deny from all\n<Files ~ "^a\\.(txt|php)$">\nAllow from all\n</Files>',
  named: '<Files "index.ph[op]">\nRequire all denied\n</Files>',
  engine: 'php_flag engine off',
  'engine/again': 'php_flag engine on',
  handler: '<FilesMatch \\.php$>\nSetHandler none\n</FilesMatch>',
};

async function startApache(folder) {
  const modules = ['mpm_prefork', 'authz_core', 'authz_host', 'access_compat', 'dir', 'mime'];
  const config = `${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
    Include /etc/apache2/mods-available/php*.load
    Include /etc/apache2/mods-available/php*.conf
    TypesConfig /etc/mime.types\nServerName a\nListen 127.0.0.1:81\nUser www-data\nGroup www-data\nErrorLog /tmp/apache.log
    PidFile /tmp/apache.pid\nDocumentRoot /srv/site\nDirectoryIndex index.php
    <Directory /srv/site>\nAllowOverride All\n</Directory>`;
  await server.sh(`cp -r ${folder} /srv/site && cat >/srv/apache.conf && apache2 -f /srv/apache.conf`, {
    input: config,
  });
  await server.sh('until curl -s 127.0.0.1:81; do sleep 0.1; done');
}

test('a .htaccess shuts what it shuts under Apache, and no second push warns of our own files', async () => {
  const files = { 'index.php': '<?= "r" . "an";' };
  for (const [folder, text] of Object.entries(HTACCESS))
    for (const [name, content] of Object.entries({
      '.htaccess': text,
      'a.txt': 'text',
      'a.php': files['index.php'],
      ...{ 'index.php': files['index.php'] },
    }))
      files[`${folder}/${name}`] = content;
  const repo = await server.deploy('site', files);
  await startApache(`${server.root}/homes/site/builds/1/app`);

  const paths = Object.keys(HTACCESS).flatMap((folder) =>
    ['', 'a.txt', 'a.php', 'index.php', 'a.php/b.txt', 'a.%70hp', '/a.php'].map(
      (name) => `/${encodeURI(folder)}/${name}`,
    ),
  );
  const [ours, apaches] = [{}, {}];
  // With PHP off, Apache sends a script's source, and paas nothing.
  const outcome = (body) => (['ran', 'text'].includes(body) ? body : 'kept out');
  for (const path of paths) {
    ours[path] = outcome((await server.get('site', path)).body);
    apaches[path] = outcome(await server.sh(`curl -s --path-as-is '127.0.0.1:81${path}'`));
  }
  expect(ours).toEqual(apaches);
  expect([ours['/open/a.php'], ours['/uploads/a.php'], ours['/uploads/a.txt']]).toEqual([
    'ran',
    'kept out',
    'text',
  ]);
  expect((await repo.change({ note: '' })).output).not.toContain('warning');
});

test('composer.json chooses among the installed versions of PHP, or gets a warning', async () => {
  const channel = await serveChannel(server, 'full-channel');
  onTestFinished(() => channel.stop());
  // Debian has only one version, and conda-forge's has no php-fpm.
  await server.sh(`curl -so /root/micromamba ${channel.url}/release/micromamba-linux-64 && chmod +x /root/micromamba &&
    /root/micromamba create -qy -p /opt/php --override-channels -c ${channel.url} php && ln -s /opt/php/bin/php /usr/bin/php8.5`);
  const asking = (php) => ({
    'composer.json': JSON.stringify({ require: { php }, repositories: [{ 'packagist.org': false }] }),
  });
  const page = { 'index.php': '<?= PHP_MAJOR_VERSION, ".", PHP_MINOR_VERSION;' };
  const repo = await server.deploy('chosen', { ...page, ...asking('^8.1') });
  expect(await server.text('chosen')).toBe('8.2');
  expect((await repo.tryChange(asking('>=8.4'))).output).toContain('apt-get install php8.5-fpm');
  await repo.change({ Procfile: 'web: php -S 127.0.0.1:$PORT\n' });
  expect(await server.text('chosen')).toBe('8.5');
  expect((await repo.tryChange(asking('^7.4'))).output).toMatch(
    /asks for PHP \^7.4, and the server has 8.2.* and 8.5/,
  );
});
