# shellcheck shell=bash
# Sourced by the scripts that start database servers. It installs what is missing, and gives the
# run a temporary folder that is removed afterwards.

install_missing() {
  local missing=("$@") as_root=()
  ((${#missing[@]})) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "Please install these packages and run this again: ${missing[*]}" >&2
    exit 1
  fi
  echo "Installing with apt-get: ${missing[*]}" >&2
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

install_services() {
  local missing=()
  compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || command -v initdb >/dev/null || missing+=(postgresql)
  command -v redis-server >/dev/null || missing+=(redis-server)
  [[ -x /usr/sbin/mariadbd ]] || command -v mariadbd >/dev/null || missing+=(mariadb-server)
  [[ -x /usr/sbin/pgbouncer ]] || command -v pgbouncer >/dev/null || missing+=(pgbouncer)
  command -v faketime >/dev/null || missing+=(faketime)
  command -v curl >/dev/null || missing+=(curl)
  command -v jq >/dev/null || missing+=(jq)
  command -v sqlite3 >/dev/null || missing+=(sqlite3)
  install_missing ${missing[@]+"${missing[@]}"}
}

# For the checks of the browser code, and the tests that run in Node.
install_node_packages() {
  local missing=()
  command -v npm >/dev/null || missing+=(nodejs npm)
  [[ -n ${CHROMIUM:-} ]] || command -v chromium >/dev/null || missing+=(chromium)
  install_missing ${missing[@]+"${missing[@]}"}
  # Debian 12's Node is too old, and npm has a newer one as a package.
  if ! node -e 'const [a, b] = process.versions.node.split("."); process.exit(a * 100 + +b >= 2019 ? 0 : 1)'; then
    local folder
    folder=$(realpath -m "${CARGO_TARGET_DIR:-target}/node")
    [[ -x $folder/node_modules/.bin/node ]] || npm install --prefix "$folder" --no-audit --no-fund node@20
    PATH=$folder/node_modules/.bin:$PATH
  fi
  [[ node_modules/.package-lock.json -nt package-lock.json ]] || npm ci --no-audit --no-fund
}

# Puts the Python packages in a folder of the build's, and their commands on the PATH.
install_python_packages() {
  local target
  target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
  python3 -c 'import ensurepip' 2>/dev/null || install_missing python3 python3-venv
  install_requirements requirements-dev.txt "$target/python"
  install_requirements tests/python/requirements-generator.txt "$target/python-generator"
  PATH=$target/python/bin:$PATH
}

install_requirements() {
  local requirements=$1 folder=$2
  if ! cmp -s "$requirements" "$folder/installed"; then
    python3 -m venv --clear "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check -r "$requirements"
    cp "$requirements" "$folder/installed"
  fi
}

use_own_temp_folder() {
  # Under /tmp and open to all, because when this runs as root PostgreSQL runs as another user.
  TMPDIR=$(mktemp -d /tmp/askd.XXXXXX)
  chmod 1777 "$TMPDIR"
  export TMPDIR
  trap 'rm -rf "$TMPDIR"' EXIT
}
