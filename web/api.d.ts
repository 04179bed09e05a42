// Generated from the API's description by `go test ./dashboard -run PageTypes -update`.

declare namespace api {
  interface Account {
    created_at?: string;
    name: string;
    password?: string;
    role: string;
  }
  interface Amount {
    bytes: number;
    keys: number;
    slots: number;
  }
  interface Backup {
    bytes: number;
    created_at: string;
    created_by: string;
    error?: string;
    id: string;
    keys: number;
    shards: number;
    shards_done: number;
    state: string;
  }
  interface Balance {
    after: Share;
    before: Share;
    master: NodeRef;
  }
  interface Batch {
    job?: string;
    sent?: Amount;
    slots: Range[];
    source: NodeRef;
  }
  interface Cluster {
    active_plan?: number;
    dashboard: Dashboard;
    health: string;
    observed_at: string;
    problems: Problem[];
    proxies: Proxy[];
    shards: Shard[];
    slots_served: number;
    spares: Node[];
    summary: string;
    table_version: number;
    unattached: Node[];
  }
  interface ConsoleCommand {
    db?: number;
    line: string;
    node?: string;
    password?: string;
    user?: string;
  }
  interface ConsoleReply {
    failed: boolean;
    from: string;
    text: string;
  }
  interface Dashboard {
    can_start_nodes: boolean;
    etcd_available: boolean;
    id: string;
    leader?: string;
    version: string;
  }
  interface Error {
    code: string;
    forcible?: boolean;
    message: string;
  }
  interface Event {
    actor?: string;
    id: number;
    kind: string;
    message: string;
    plan?: number;
    time: string;
  }
  interface Key {
    bytes: number;
    name: string;
    slot: number;
    ttl_ms: number;
    type: string;
  }
  interface KeyPage {
    cursor: string;
    keys: Key[];
  }
  interface KeyRank {
    db: number;
    name: string;
    slot: number;
    value: number;
  }
  interface KeySample {
    db: number;
    key: string;
    slot: number;
    value: number;
  }
  interface KeyValue {
    columns: string[];
    cursor: string;
    key: Key;
    length: number;
    rows: string[][];
  }
  interface Login {
    name: string;
    password: string;
  }
  interface Move {
    from: string;
    slots: Range[];
    to: string;
  }
  interface Node {
    addr: string;
    clients: number;
    error?: string;
    has_copy: boolean;
    hostname?: string;
    id: string;
    keys: number;
    keys_outside_db0: number;
    lag_bytes: number;
    max_memory_bytes: number;
    memory_bytes: number;
    open_slots?: OpenSlot[];
    operations_per_second: number;
    replication_offset: number;
    server?: string;
    state: string;
    streams: boolean;
    synced: boolean;
    version?: string;
    zone?: string;
  }
  interface NodeRef {
    addr: string;
    id: string;
  }
  interface NodeSetting {
    name: string;
    node?: string;
    value: string;
  }
  interface NotableKeys {
    big: KeyRank[];
    hot: KeyRank[];
  }
  interface OpenSlot {
    importing: boolean;
    peer: string;
    slot: number;
  }
  interface PasswordChange {
    current: string;
    new: string;
  }
  interface Plan {
    balance: Balance[];
    bytes_per_second: number;
    created_at?: string;
    created_by?: string;
    error?: string;
    finished_at?: string;
    id: number;
    moved: Amount;
    request: Request;
    state: string;
    steps: Step[];
    summary: string;
    total: Amount;
    waiting?: string;
    warnings: string[];
  }
  interface Problem {
    advice: string;
    code: string;
    message: string;
    severity: string;
  }
  interface Proxy {
    activity: ProxyActivity;
    addr: string;
    http?: string;
    id: string;
    started_at: string;
    table_version: number;
    tls?: boolean;
    version: string;
    zone?: string;
  }
  interface ProxyActivity {
    big_keys?: KeySample[];
    clients: number;
    commands: number;
    hot_keys?: KeySample[];
    latency_p50_us: number;
    latency_p99_us: number;
    rate: number;
  }
  interface ProxyUser {
    enabled: boolean;
    name: string;
    no_password: boolean;
    password?: string;
    rules: string;
  }
  interface Range {
    first: number;
    last: number;
  }
  interface Request {
    by?: string;
    bytes_per_second?: number;
    force?: boolean;
    moves?: Move[];
    node?: string;
    nodes?: string[];
    operation: string;
    rebalance?: boolean;
    replicas?: number;
    risks?: string;
    shard?: string;
    slots?: string;
    weights?: Record<string, number>;
  }
  interface Sample {
    clients: number;
    hit_rate?: number;
    keys: number;
    latency_p50_us?: number;
    latency_p99_us?: number;
    memory_bytes: number;
    requests?: number;
    time: string;
  }
  interface Session {
    login_required: boolean;
    name?: string;
    role?: string;
  }
  interface Shard {
    epoch: number;
    master: Node;
    replicas: Node[];
    slot_count: number;
    slots: Range[];
  }
  interface Share {
    bytes: number;
    keys: number;
    operations_per_second: number;
    ranges: Range[];
    slots: number;
  }
  interface SlotLoad {
    bytes: number;
    keys: number;
    operations_per_second: number;
    slot: number;
  }
  interface Slots {
    estimated: boolean;
    slots: SlotLoad[];
  }
  interface SlowCommand {
    client: string;
    client_name: string;
    command: string[];
    microseconds: number;
    node: string;
    time: string;
  }
  interface SlowLog {
    commands: SlowCommand[];
    missing: string[];
  }
  interface StartNodes {
    count: number;
  }
  interface Step {
    batch?: Batch;
    description: string;
    epoch?: number;
    force?: boolean;
    held?: NodeRef[];
    kind: string;
    moved?: Amount;
    node?: NodeRef;
    nodes?: NodeRef[];
    slots?: Range[];
    started_at?: string;
    state: string;
    total?: Amount;
  }
  interface Throttle {
    bytes_per_second: number;
  }
  interface Token {
    created_at?: string;
    created_by?: string;
    name: string;
    role: string;
    secret?: string;
  }
}
