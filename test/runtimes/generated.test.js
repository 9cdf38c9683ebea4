import { join } from 'node:path';
import { expect, test } from 'vitest';
import { OFFLINE_PIP, wheel } from '../support/packages.js';
import { run, succeeded } from '../support/shell.js';
import { useServer } from '../support/suite.js';
import { TOOLCHAIN_PACKAGES } from '../support/toolchains.js';

// Projects as Debian's generators make them. With no package index in reach, they take their libraries from Debian too.
const server = useServer({ packages: TOOLCHAIN_PACKAGES });
const onHost = (name) => join(server.machine.disk, 'root', name);

test('Rails, with PostgreSQL and a migration', async () => {
  await server.sh(`cd /root && rails new blog -q -d postgresql --skip-javascript --skip-spring --skip-listen --skip-bundle &&
    cd blog && bundle config set --local path.system true && bundle install --local && bin/rails generate scaffold post title:string &&
    sed -i '/.bundle/d' .gitignore && rm -rf .git`);
  const repo = await server.deploy('blog', onHost('blog'), {
    Procfile: 'web: bin/rails server\nrelease: bin/rails db:migrate\n',
    ENV: 'PAAS_ADDONS=postgres\n',
  });
  const secret = await server.paas('config:get blog SECRET_KEY_BASE');
  expect(secret).toMatch(/^[\da-f]{128}\n$/);

  // The form's token and the session are signed with the secret, so they show that it lasts.
  const jar = join(server.folder, 'cookies');
  const form = await server.text('blog', '/posts/new', ['-c', jar]);
  expect(await server.text('blog', /href="(\/assets\/[^"]+\.css)"/.exec(form)[1])).toContain('body');
  const token = /name="authenticity_token" value="([^"]+)"/.exec(form)[1];
  for (const command of ['config:set blog A=1', 'restart blog', 'ps:scale blog web=2'])
    await server.paas(command);
  await repo.change({
    Procfile: 'release: bin/rails db:migrate\n',
    'db/migrate/29990101000000_add_body.rb':
      'class AddBody < ActiveRecord::Migration[6.1]\n  def change = add_column(:posts, :body, :text)\nend\n',
  });
  const fields = ['--data-urlencode', `authenticity_token=${token}`, '-d', 'post[title]=Kept'];
  expect((await server.get('blog', '/posts', ['-b', jar, ...fields])).status).toBe(302);
  expect(
    await server.paas(`run blog bin/rails runner 'puts Post.last.slice(:title, :body).to_json'`),
  ).toContain('{"title":"Kept","body":null}');

  const style = async () =>
    server.text('blog', /href="(\/assets\/[^"]+\.css)"/.exec(await server.text('blog', '/posts'))[1]);
  const { output } = await repo.change({ 'app/assets/stylesheets/posts.scss': '.post { top: 1px + 2px }' });
  const cached = await style();
  expect([output, cached]).toEqual([
    expect.stringContaining('caches of the last'),
    expect.stringContaining('3px'),
  ]);
  await server.paas('deploy blog --no-cache');
  expect(await style()).toBe(cached);

  await server.paas('restore copy', { input: (await succeeded(server.ssh('backup blog'))).bytes });
  expect(await server.paas('config:get copy SECRET_KEY_BASE')).toBe(secret);
  expect(await server.text('copy', '/posts')).toContain('Kept');

  await server.paas(
    `config:set keyed RAILS_MASTER_KEY=${await server.sh('cat /root/blog/config/master.key')}`,
  );
  await server.deploy('keyed', onHost('blog'), { ENV: 'PAAS_ADDONS=postgres\n' });
  expect(Object.keys(await server.json('config keyed'))).toEqual(['RAILS_MASTER_KEY']);
});

test('Django as it is set up for Heroku, with PostgreSQL and a migration', async () => {
  const settings = `
import dj_database_url
DEBUG, ALLOWED_HOSTS, SECURE_SSL_REDIRECT, STATIC_ROOT = False, ["*"], True, BASE_DIR / "staticfiles"
INSTALLED_APPS.append("notes")
MIDDLEWARE.insert(1, "whitenoise.middleware.WhiteNoiseMiddleware")
if dj_database_url.config(): DATABASES["default"] = dj_database_url.config(ssl_require=True)`;
  const urls = `
from django.http import HttpResponse
from django.views.decorators.csrf import csrf_exempt
from notes.models import Note
urlpatterns.append(path("", csrf_exempt(lambda request: HttpResponse(f"{Note.objects.create().pk} {len(request.body)}"))))`;
  await server.sh(`cd /root && django-admin startproject shop && cd shop && python3 manage.py startapp notes &&
    echo 'class Note(models.Model): pass' >>notes/models.py && echo '${settings}' >>shop/settings.py &&
    echo '${urls}' >>shop/urls.py && python3 manage.py makemigrations notes`);
  const addDebian = `echo /usr/lib/python3/dist-packages >debian.pth &&
    printf '[console_scripts]\\ngunicorn = gunicorn.app.wsgiapp:run\\n' >debian-1.0.dist-info/entry_points.txt`;
  const repo = await server.deploy('shop', onHost('shop'), {
    Procfile: 'web: gunicorn shop.wsgi\nrelease: python manage.py migrate\n',
    ENV: `${OFFLINE_PIP}PAAS_ADDONS=postgres\n`,
    'gunicorn.conf.py': 'import os\nbind = "[::]:" + os.environ["PORT"]\n',
    '.python-version': '3.14\n',
    'requirements.txt': 'debian\n',
    ...(await wheel('debian', '', addDebian)),
  });
  expect(repo.output).toMatch(/warning: .python-version asks for Python 3.14.*PYTHON_VERSION/);
  const post = async (input) =>
    (await run(server.curlCommand('shop', '/?', ['-k', '-X', 'POST', '-T', '-'], 'https'), { input })).stdout;
  expect(await post('body')).toBe('1 4');
  await repo.change({ 'notes.md': 'more' });
  expect(await post('longer')).toBe('2 6');
  expect((await server.get('shop', '/static/admin/css/base.css', ['-k'], 'https')).status).toBe(200);

  const { output } = await repo.change({ Procfile: null });
  expect([output, await post('')]).toEqual([
    expect.stringContaining('gunicorn shop.wsgi:application'),
    '3 0',
  ]);
});
