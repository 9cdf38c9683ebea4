import { defineConfig } from 'vitest/config';

const canBootHosts = process.getuid() === 0;
if (!canBootHosts) {
  if (process.env.CI) throw new Error('The systemd tests need root, and with CI=true none may be skipped.');
  const warn = () =>
    console.error('\n!!! SKIPPED: every systemd test. They boot a test host, which needs root.\n');
  warn();
  process.on('exit', warn);
}

const project = (name, include, supervisor, testTimeout = 400_000) => ({
  test: { name, include, provide: { supervisor }, testTimeout, hookTimeout: 400_000 },
});

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.js',
    // The tests mostly wait, so more files run at once than there are cores.
    maxWorkers: 4,
    projects: [
      project('unit', ['test/unit/*.test.js']),
      project('embedded', ['test/{e2e,embedded}/*.test.js'], 'embedded'),
      ...(canBootHosts ? [project('systemd', ['test/{e2e,systemd}/*.test.js'], 'systemd')] : []),
      ...(process.env.PAAS_TEST_DEBIAN === 'trixie'
        ? [project('debian13', ['test/debian13/*.test.js'], 'systemd')]
        : []),
      ...(process.env.PAAS_TEST_SWEEPS
        ? [project('sweeps', ['test/sweeps/*.test.js'], 'systemd', 3_600_000)]
        : []),
      ...(process.env.PAAS_TEST_RUNTIMES
        ? [project('runtimes', ['test/runtimes/*.test.js'], 'systemd')]
        : []),
      ...(process.env.PAAS_TEST_FRAMEWORKS
        ? [project('frameworks', ['test/frameworks/*.test.js'], 'systemd')]
        : []),
    ],
  },
});
