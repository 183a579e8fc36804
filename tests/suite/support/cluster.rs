use super::{Redis, eventually};

const OPTIONS: &str = "--cluster-enabled yes --cluster-node-timeout 1500 --repl-diskless-sync-delay 0 \
    --cluster-allow-replica-migration no";

/// Three masters, which own the slots from 0, 5462 and 10924.
pub struct Cluster {
    pub nodes: Vec<Redis>,
}

impl Cluster {
    pub fn start() -> Self {
        let mut cluster = Self { nodes: Vec::new() };
        for (index, first) in (0..16_384).step_by(5462).enumerate() {
            let node = Redis::with(OPTIONS);
            let slots = (first..16_384.min(first + 5462)).map(|slot| slot.to_string());
            node.run(&format!("CLUSTER ADDSLOTS {}", slots.collect::<Vec<_>>().join(" ")));
            node.run(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            cluster.join(node);
        }
        let is_up = |node: &Redis| node.ask::<String>("CLUSTER INFO").contains("cluster_state:ok");
        eventually("the Cluster is up", || cluster.nodes.iter().all(is_up));
        cluster
    }

    fn join(&mut self, node: Redis) {
        self.nodes.iter().for_each(|other| node.run(&format!("CLUSTER MEET 127.0.0.1 {}", other.port)));
        self.nodes.push(node);
        let knows_all = |node: &Redis| {
            node.ask::<String>("CLUSTER NODES").lines().filter(|line| !line.contains("handshake")).count()
                == self.nodes.len()
        };
        eventually("the nodes have met", || self.nodes.iter().all(knows_all));
    }

    pub fn add_replica_of(&mut self, master: usize) {
        self.join(Redis::with(OPTIONS));
        let replica = self.nodes.last().unwrap();
        replica.run(&format!("CLUSTER REPLICATE {}", self.id(master)));
        eventually("it has synced", || replica.ask::<String>("INFO replication").contains("master_link_status:up"));
        eventually("all know it", || {
            self.nodes.iter().all(|node| node.ask::<String>("CLUSTER NODES").contains("slave"))
        });
    }

    pub fn url(&self) -> String {
        let hosts: Vec<_> = self.nodes.iter().map(|node| format!("127.0.0.1:{}", node.port)).collect();
        format!("redis+cluster://{}", hosts.join(","))
    }

    fn id(&self, node: usize) -> String {
        self.nodes[node].ask("CLUSTER MYID")
    }

    /// The node that has a key until slots are moved.
    pub fn home(&self, key: &str) -> usize {
        self.nodes[0].words::<usize>(&["CLUSTER", "KEYSLOT", key]) / 5462
    }

    /// Moves the slot of `key` one key at a time, with a call to `between` at each step.
    pub fn move_slot(&self, key: &str, from: usize, to: usize, between: impl Fn()) {
        let (source, target) = (&self.nodes[from], &self.nodes[to]);
        let slot: u16 = source.words(&["CLUSTER", "KEYSLOT", key]);
        target.run(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", self.id(from)));
        source.run(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", self.id(to)));
        between();
        while let Some(key) = source.ask::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 1")).pop() {
            source.run(&format!("MIGRATE 127.0.0.1 {} {key} 0 10000", target.port));
            between();
        }
        for node in [to, from, 3 - to - from] {
            self.nodes[node].run(&format!("CLUSTER SETSLOT {slot} NODE {}", self.id(to)));
        }
    }
}
