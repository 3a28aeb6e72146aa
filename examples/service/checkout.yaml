# yaml-language-server: $schema=../../join.schema.json
name: checkout
groups:
  - name: spend
    source: ../../out/service/purchases.jsonl
    keys: [user_id]
    time: purchased_at
    aggregations:
      - { operation: count, column: amount, windows: [1h] }
      - { operation: sum, column: amount, windows: [1h] }
