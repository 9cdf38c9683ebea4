# Serves the folder $2 on $PORT, with the php-fpm $1 behind a small nginx of the app's own.
# php-fpm runs any code that it is sent, so it must not listen where another app could reach it.
set -eu
root=$(cd "./$2" && pwd)
run=$(mktemp -d /tmp/paas-php.XXXXXX)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$run"' EXIT
trap exit TERM
[ "$(id -u)" = 0 ] && user='user root;' || user=
[[ $BIND_ADDRESS = *:* ]] && address=[$BIND_ADDRESS] || address=$BIND_ADDRESS

cat >"$run/fpm.conf" <<END
[global]
error_log = /dev/null
[app]
listen = $run/fpm.sock
pm = ondemand
pm.max_children = ${WEB_CONCURRENCY:-${UWSGI_PROCESSES:-5}}
clear_env = no
catch_workers_output = yes
decorate_workers_output = no
php_value[variables_order] = EGPCS
END

cat >"$run/nginx.conf" <<END
daemon off;
master_process off;
$user
pid $run/nginx.pid;
error_log stderr;
events {}
http {
  include /etc/nginx/mime.types;
  types_hash_max_size 2048;
  access_log off;
  $(for module in client_body proxy fastcgi uwsgi scgi; do echo "${module}_temp_path $run/$module;"; done)
  map \$http_x_forwarded_proto \$forwarded_https { https on; }
  server {
    listen $address:$PORT;
    root .;
    index index.php index.html;
    absolute_redirect off;
    client_max_body_size 0;
    location ~ /(ENV|Procfile|composer\.(json|lock)|\.(?!well-known/).*)\$ { return 404; }
    location / { try_files \$uri \$uri/ /index.php\$is_args\$args; }
    location ~ ^(?<script>.+?\.php)(?<path_info>/.*)?\$ {
      try_files \$script =404;
      include /etc/nginx/fastcgi_params;
      fastcgi_param SCRIPT_FILENAME \$realpath_root\$script;
      fastcgi_param PATH_INFO \$path_info;
      fastcgi_param HTTP_HOST \$http_host;
      fastcgi_param HTTPS \$forwarded_https if_not_empty;
      fastcgi_param REMOTE_ADDR \$http_x_forwarded_for if_not_empty;
      fastcgi_pass unix:$run/fpm.sock;
    }
  }
}
END

"$1" --nodaemonize --force-stderr --allow-to-run-as-root --fpm-config "$run/fpm.conf" &
until [ -S "$run/fpm.sock" ]; do
  kill -0 $!
  sleep 0.02
done
nginx -p "$root/" -c "$run/nginx.conf" &
wait -n
