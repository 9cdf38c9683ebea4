# shellcheck shell=sh
# Lets the venv $1 find the packages in $2.
add_to_path() { cd "$1"/lib/python*/site-packages && echo "$2" >distribution.pth; }
