/** In a venv of its own: Debian's pip refuses to install beside Debian's packages, and its ways around that do harm. */
export function installFromPyPi(tool: string): string {
  const steps = [
    'apt-get install python3-venv',
    `python3 -m venv /opt/${tool}`,
    `/opt/${tool}/bin/pip install ${tool}`,
    `ln -sf /opt/${tool}/bin/${tool} /usr/local/bin/${tool}`,
  ];
  return steps.join(' && ');
}
