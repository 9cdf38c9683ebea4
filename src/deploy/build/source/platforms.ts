const IN_PROCFILE = 'Commands go in a Procfile, and variables in ENV.';
const PLATFORMS: [RegExp, string, string?][] = [
  [/^heroku\.yml$/, 'Heroku', `${IN_PROCFILE} PAAS_DOCKERFILE names a Dockerfile.`],
  [/^(\.buildpacks|project\.toml)$/, 'buildpacks', 'PAAS_RUNTIME names several runtimes.'],
  [/^\.slugignore$/, 'Heroku', 'The build has every file of the commit.'],
  [/^static\.json$/, "Heroku's static buildpack", 'Name the folder in a Procfile, as in static: public'],
  [
    /^Staticfile(\.auth)?$/,
    'the Staticfile buildpack',
    'A Procfile names the folder, and auth:set asks for a password.',
  ],
  [/^apt-(packages|repositories)$/, "Dokku's apt plugin", 'See PAAS_PACKAGES.'],
  [/^(elixir|phoenix_static)_buildpack\.config$/, "Elixir's buildpack", 'Only its elixir_version counts.'],
  [/^fly\.toml$/, 'Fly.io'],
  [/^render\.ya?ml$/, 'Render'],
  [/^nixpacks\.(toml|json)$/, 'Nixpacks', `${IN_PROCFILE} See also PAAS_BUILD_COMMAND and PAAS_PACKAGES.`],
  [/^railpack\.json$/, 'Railpack', `${IN_PROCFILE} See also PAAS_BUILD_COMMAND and PAAS_PACKAGES.`],
  [/^railway\.(toml|json)$/, 'Railway'],
  [/^(vercel|now)\.json$/, 'Vercel', 'Redirects and headers go in NGINX_INCLUDE_FILE.'],
  [
    /^(netlify\.toml|(public\/|static\/)?_(redirects|headers))$/,
    'Netlify',
    'Redirects and headers go in NGINX_INCLUDE_FILE.',
  ],
  [/^(app|cron|dispatch)\.yaml$/, 'App Engine'],
  [/^\.do\/(app|deploy\.template)\.yaml$/, 'DigitalOcean'],
  [/^\.(platform\.app|upsun\/config)\.yaml$/, 'Upsun'],
  [/^apprunner\.yaml$|^\.ebextensions\/[^/]+\.config$/, 'AWS'],
  [/^scalingo\.json$/, 'Scalingo'],
  [/^captain-definition$/, 'CapRover'],
  [/^config\/deploy\.yml$/, 'Kamal'],
  [
    /^(CHECKS|DOKKU_SCALE|nginx\.conf\.sigil)$/,
    'Dokku',
    'See PAAS_HEALTH_PATH, PAAS_SCALE and NGINX_INCLUDE_FILE.',
  ],
];

/** What to say of a file that is for another platform. */
export function platformNote(path: string): string | undefined {
  const [, platform, advice = IN_PROCFILE] = PLATFORMS.find(([pattern]) => pattern.test(path)) ?? [];
  return platform && `is for ${platform}, and has no effect here. ${advice}`;
}
