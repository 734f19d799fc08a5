# Sourced by the other scripts: finds uv and Python 3.14, and keeps virtual environments under .venvs.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venvs=$root/.venvs

if ! uv --version >/dev/null 2>&1; then
  if [[ ! -x $venvs/uv/bin/uv ]]; then
    python3 -m pip install --quiet --target "$venvs/uv" uv 2>/dev/null ||
      { python3 -m venv "$venvs/uv" && "$venvs/uv/bin/pip" install --quiet uv; }
  fi
  PATH=$venvs/uv/bin:$PATH
fi

# Prints the path of a Python 3.14: an installed one, else one that uv downloads, else one from Debian.
python314() {
  uv python find --system --no-project '>=3.14.2,<3.15' 2>/dev/null && return
  if [[ ! -e ${XDG_CACHE_HOME:-$HOME/.cache}/python314/.complete ]]; then
    UV_HTTP_RETRIES=0 uv python install --quiet --no-bin 3.14 2>/dev/null &&
      uv python find --system --no-project '>=3.14.2,<3.15' && return
  fi
  "$root/scripts/python314"
}

# environment NAME INSTALLER
# Activates .venvs/NAME. If it is missing, broken or out of date, it is first made anew and filled by the
# function INSTALLER. The stamp is a checksum of everything that decides what gets installed.
environment() {
  local venv=$venvs/$1 stamp
  stamp=$(cat "$root"/{pyproject.toml,scripts/environment.sh,scripts/core_requirements.py} \
    "$root/custom_components/battery_bus/manifest.json" <(echo "$root") | cksum)
  export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
  if [[ $(cat "$venv/.stamp" 2>/dev/null) != "$stamp" ]] || ! "$venv/bin/python" -c '' 2>/dev/null; then
    echo "Setting up .venvs/$1, which takes a minute or two the first time." >&2
    rm -rf "$venv"
    uv venv --quiet --no-project --python "$(python314)" "$venv"
    "$2"
    echo "$stamp" >"$venv/.stamp"
  fi
}

# Makes the library importable as `batterybus`. An editable install would add a made-up path to
# custom_components, on which Home Assistant's loader fails.
link_library() {
  ln -s "$root/custom_components/battery_bus/batterybus" "$VIRTUAL_ENV"/lib/python3.*/site-packages/
}

install_tests() {
  uv pip install --quiet --group "$root/pyproject.toml:test" --requirements "$root/pyproject.toml"
  link_library
}

# install_home_assistant VERSION [REQUIREMENT...]
# Installs Home Assistant, what it needs to start with a frontend, and any further requirements.
install_home_assistant() {
  uv pip install --quiet --compile-bytecode "homeassistant==$1"
  python "$root/scripts/core_requirements.py" >"$VIRTUAL_ENV/requirements.txt"
  uv pip install --quiet --compile-bytecode --requirements "$VIRTUAL_ENV/requirements.txt" "${@:2}"
}

install_demo() {
  install_home_assistant 2026.12.2 --requirements "$root/pyproject.toml"
  link_library
}

install_end_to_end() {
  install_demo
  uv pip install --quiet cantools playwright pytest pytest-asyncio pytest-timeout
}
