#!/bin/sh
# Usage: deploy.sh paas@HOST
# An image needs no repo. To send one of your own without a registry: docker save IMAGE | ssh paas@HOST deploy:image APP -
exec ssh "$1" deploy:image welcome nginx:stable
