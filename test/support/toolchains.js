export const TOOLCHAIN_PACKAGES =
  `golang-go cargo gcc g++ make libc6-dev ruby ruby-dev ruby-bundler ruby-rack puma php-fpm php-cli composer
  default-jdk-headless maven libmaven-compiler-plugin-java libmaven-jar-plugin-java libmaven-resources-plugin-java
  libsurefire-java gradle leiningen libclojure-java python3-poetry python3-setuptools-whl python3-wheel-whl pipenv
  rails ruby-pg ruby-sass-rails ruby-bootsnap ruby-jbuilder python3-django python3-psycopg2 python3-dj-database-url
  python3-whitenoise python3-flask python3-fastapi python3-uvicorn pkg-config apache2-bin libapache2-mod-php`.split(
    /\s+/,
  );
