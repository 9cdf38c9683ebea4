import { nearMiss } from '../../../lib/text/suggest.ts';
import type { Variables } from '../../../state/names.ts';
import { child, entriesOf, itemsOf, leavesTheApp, mistake, type Node, textOf } from './files/node.ts';
import { flagAt } from './values.ts';

const words = (text: string): string[] => text.split(/\s+/);

/** By the part of the file: the keys that paas follows, and the specification's others. */
const KEYS = {
  top: [words('services volumes secrets configs include'), words('version name networks models')],
  service: [
    words(`image build command entrypoint environment env_file volumes tmpfs secrets configs depends_on links healthcheck profiles user
      working_dir ports expose extends container_name hostname extra_hosts shm_size read_only cap_add cap_drop init stop_signal scale
      deploy pull_policy security_opt restart volumes_from`),
    words(`annotations attach blkio_config cgroup cpu_count cpu_percent cpu_period cpu_quota cpu_rt_period cpu_rt_runtime cpu_shares
      cpus cpuset credential_spec develop dns dns_opt dns_search domainname external_links group_add ipc isolation label_file labels
      logging mac_address mem_limit mem_reservation mem_swappiness memswap_limit models network_mode networks oom_kill_disable
      oom_score_adj pid pids_limit platform post_start pre_stop privileged runtime stdin_open stop_grace_period storage_opt sysctls
      tty ulimits userns_mode uts`),
  ],
  build: [
    words('context dockerfile dockerfile_inline args target secrets additional_contexts'),
    words(
      'cache_from cache_to extra_hosts isolation labels network no_cache platforms provenance pull sbom shm_size ssh tags ulimits',
    ),
  ],
  deploy: [
    words('replicas'),
    words('endpoint_mode labels mode placement resources restart_policy rollback_config update_config'),
  ],
  healthcheck: [words('test interval timeout retries start_period disable'), words('start_interval')],
} satisfies Record<string, [string[], string[]]>;

const REMARKS: Variables = {
  mem_limit: 'use PAAS_MEMORY_MAX',
  cpus: 'use PAAS_CPU_MAX',
  'deploy.resources': 'use PAAS_MEMORY_MAX and PAAS_CPU_MAX',
  stop_grace_period: 'use PAAS_STOP_TIMEOUT',
  'deploy.restart_policy': 'use restart',
  labels: 'except to choose the web service',
  networks: 'except for aliases',
};

const NEVER = words('devices device_cgroup_rules gpus cgroup_parent use_api_socket provider entitlements');
const NAMESPACES = words('network_mode network pid ipc uts userns_mode cgroup');
const WIDE_CAPABILITY = /^(CAP_)?(ALL|SYS_(ADMIN|MODULE|RAWIO|BOOT|TIME)|MAC_\w+|BPF)$/i;

/** The keys of a mapping that have no effect. A slip of one that has is an error. */
function idleKeysIn(node: Node | undefined, part: keyof typeof KEYS): string[] {
  const [followed, others] = KEYS[part];
  return [...entriesOf(node)].flatMap(([key, value]) => {
    if (followed.includes(key) || key.startsWith('x-')) return [];
    const meant = others.includes(key) ? undefined : nearMiss(key, followed);
    if (meant) throw mistake(value, `${key} is not a key of Compose`, `Did you mean ${meant}?`);
    return key === 'network_mode' && /^(none$|service:)/.test(textOf(value)) ? [] : key;
  });
}

/** One sentence that names them all, or nothing. */
export function idleKeysNote(project: Node, services: Node[], followed: string[] = []): string | undefined {
  const inService = (service: Node): string[] => [
    ...idleKeysIn(service, 'service'),
    ...(['build', 'deploy', 'healthcheck'] as const).flatMap((part) =>
      idleKeysIn(child(service, part), part).map((key) => `${part}.${key}`),
    ),
  ];
  const keys = [
    ...new Set([
      ...idleKeysIn(project, 'top').filter((key) => !followed.includes(key)),
      ...services.flatMap(inService),
    ]),
  ];
  const named = keys.map((key) => (Object.hasOwn(REMARKS, key) ? `${key} (${REMARKS[key]})` : key));
  return keys.length > 0 ? `These keys have no effect here: ${named.join(', ')}.` : undefined;
}

export function assertStaysInApp(service: Node): void {
  for (const part of [service, child(service, 'build')])
    for (const [key, node] of entriesOf(part)) {
      if (node.value === null || (Array.isArray(node.value) && node.value.length === 0)) continue;
      if (NEVER.includes(key) || (key === 'privileged' && flagAt(part, key))) throw leavesTheApp(node, key);
      const mode = NAMESPACES.includes(key) ? textOf(node) : '';
      if (/^(host|container:)/.test(mode))
        throw leavesTheApp(
          node,
          `${key}: ${mode}`,
          key === 'network_mode' ? 'Remove it. Services find each other by name.' : undefined,
        );
      if (/^service:/.test(mode) && key !== 'network_mode')
        throw mistake(
          node,
          `${key}: ${mode} is not supported`,
          'Remove it. Services can share only a network and volumes.',
        );
    }
  for (const node of itemsOf(child(service, 'cap_add')))
    if (WIDE_CAPABILITY.test(textOf(node))) throw leavesTheApp(node, `the capability ${textOf(node)}`);
  for (const node of itemsOf(child(service, 'security_opt')))
    if (/unconfined/.test(textOf(node))) throw leavesTheApp(node, textOf(node));
  const devices = child(child(child(child(service, 'deploy'), 'resources'), 'reservations'), 'devices');
  if (devices) throw leavesTheApp(devices, 'devices');
}
