/** The parts of Kubernetes' objects that we read. */

export interface ObjectMetadata {
  name: string;
  uid?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  deletionTimestamp?: string;
}

export interface VolumeMount {
  name: string;
  mountPath: string;
  subPath?: string;
  readOnly?: boolean;
}

export interface Container {
  name: string;
  image: string;
  command: string[];
  env?: { name: string; value?: string }[];
  envFrom?: unknown[];
  volumeMounts?: VolumeMount[];
  securityContext: Record<string, unknown>;
  resources?: object;
  terminationMessagePolicy?: string;
}

interface ContainerState {
  running?: object;
  waiting?: { reason?: string; message?: string };
  terminated?: { exitCode: number; reason?: string; message?: string };
}

interface ContainerStatus {
  name: string;
  state?: ContainerState;
}

export interface Pod {
  apiVersion: "v1";
  kind: "Pod";
  metadata: ObjectMetadata;
  spec: Record<string, unknown> & {
    nodeName?: string;
    initContainers: Container[];
    containers: Container[];
    volumes: ({ name: string } & Record<string, unknown>)[];
  };
  status?: {
    phase?: string;
    message?: string;
    hostIP?: string;
    hostIPs?: { ip: string }[];
    conditions?: { type: string; status: string; message?: string }[];
    initContainerStatuses?: ContainerStatus[];
    containerStatuses?: ContainerStatus[];
  };
}

export interface Claim {
  apiVersion: "v1";
  kind: "PersistentVolumeClaim";
  metadata: ObjectMetadata;
  spec: object;
}

export interface ClusterEvent {
  type: "Normal" | "Warning";
  reason: string;
  message: string;
  involvedObject: { uid: string };
}

export const hasEnded = ({ status }: Pod): boolean =>
  status?.phase === "Succeeded" || status?.phase === "Failed";

export function isRunningIn(pod: Pod, container: string): boolean {
  return !pod.metadata.deletionTimestamp && !hasEnded(pod) &&
    !!pod.status?.containerStatuses?.find(({ name }) => name === container)?.state?.running;
}
