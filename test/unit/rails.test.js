import { expect, test } from 'vitest';
import { missingSecrets } from '../../src/runtimes/ruby/rails.ts';
import { treeOf } from '../support/trees.js';

const secretsFile = (value) => ({
  'config/secrets.yml': `development:\n  secret_key_base: abc\n\nproduction:\n  secret_key_base: ${value}\n`,
});

test.each([
  [{ 'config/credentials.yml.enc': 'x' }, {}, true],
  [secretsFile('<%= ENV["SECRET_KEY_BASE"] %>'), {}, true],
  [{ 'config/initializers/devise.rb': '# uses secret_key_base: by default' }, {}, true],
  [{}, { SECRET_KEY_BASE: 'own' }, false],
  [{}, { RAILS_MASTER_KEY: 'key' }, false],
  [{ 'config/master.key': 'key' }, {}, false],
  [secretsFile('def'), {}, false],
  [{ '.env': 'SECRET_KEY_BASE=def\n' }, {}, false],
  [{ 'config/application.rb': 'config.secret_key_base = ENV["TOKEN"]' }, {}, false],
])('Rails with %j and %j gets a secret: %s', async (files, environment, gets) => {
  expect(await missingSecrets(treeOf({ 'bin/rails': '', ...files }), environment)).toEqual(
    gets ? ['SECRET_KEY_BASE'] : [],
  );
});
