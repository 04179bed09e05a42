components:
  schemas:
    Proxy:
      type: object
      required: [id, addr, version, started_at, table_version, activity]
      properties:
        id: { type: string }
        addr: { type: string, description: Where clients reach it. }
        tls: { type: boolean, description: Whether it serves over TLS. }
        http: { type: string, description: Where it serves health and metrics. }
        zone: { type: string }
        version: { type: string }
        started_at: { type: string, format: date-time }
        table_version: { type: integer, description: Of the last slot table that it has taken up. }
        activity: { $ref: "#/components/schemas/ProxyActivity" }
    ProxyActivity:
      type: object
      required: [clients, commands, rate, latency_p50_us, latency_p99_us]
      properties:
        clients: { type: integer }
        commands: { type: integer, description: Since the proxy started. }
        rate: { type: number, description: Commands in the last second. }
        latency_p50_us: { type: number }
        latency_p99_us: { type: number }
        hot_keys: { type: array, items: { $ref: "#/components/schemas/KeySample" }, description: The value is requests a second. }
        big_keys: { type: array, items: { $ref: "#/components/schemas/KeySample" }, description: The value is bytes. }
    KeySample:
      type: object
      required: [key, db, slot, value]
      properties:
        key: { type: string, contentEncoding: base64 }
        db: { type: integer }
        slot: { type: integer }
        value: { type: number }
