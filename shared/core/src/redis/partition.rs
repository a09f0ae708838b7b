//! Divides askd's keys into partitions. Each has a hash tag, so a cluster keeps it in one slot, and one
//! script can touch all of it. Which node holds a slot is the cluster's business.

use crate::ChatKey;

/// These tags' slots are at 48 evenly spaced places, so nodes with equal ranges get equal shares when their
/// number divides 48. The two places beside the queue's slot are left out, since it costs as much as they would.
/// Every process must use the same list.
const CLUSTER_TAGS: [u16; 46] = [
    2029, 18, 473, 135, 1095, 563, 205, 333, 653, 148, 223, 43, 288, 105, 1054, 28, 443, 123, 645, 95, 213,
    755, 235, 303, 12, 265, 119, 243, 375, 615, 173, 908, 78, 1445, 155, 435, 713, 273, 363, 8, 533, 405,
    165, 423, 48, 669,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Partition(pub(super) usize);

impl Partition {
    /// The queue is not divided, because a limit and the tenants' turns must be decided in one place.
    /// Notices go through here too.
    pub const QUEUE: Self = Self(0);
}

/// The queue's partition, and then those over which chats and callers are spread.
pub(super) struct Partitions {
    prefixes: Vec<String>,
}

impl Partitions {
    /// One server gets a single partition for all chats, so that a batch of deltas costs it one script.
    pub fn new(namespace: &str, is_cluster: bool) -> Self {
        let tags = if is_cluster { &CLUSTER_TAGS[..] } else { &[0] };
        let tags = ["queue".into()].into_iter().chain(tags.iter().map(u16::to_string));
        Self { prefixes: tags.map(|tag| format!("{namespace}{{{tag}}}:")).collect() }
    }

    pub fn all(&self) -> impl Iterator<Item = Partition> + use<> {
        (0..self.prefixes.len()).map(Partition)
    }

    /// Returns the start of the name of each of its keys and channels.
    pub fn prefix(&self, partition: Partition) -> &str {
        &self.prefixes[partition.0]
    }

    pub fn of_chat(&self, chat: ChatKey) -> Partition {
        self.spread(chat.chat.random_bits())
    }

    /// The standard library's hash may change between releases, and all processes must agree.
    pub fn of_name(&self, name: &str) -> Partition {
        self.spread(name.bytes().fold(0, |hash: u32, byte| hash.wrapping_mul(31).wrapping_add(byte.into())))
    }

    fn spread(&self, hash: u32) -> Partition {
        Partition(1 + hash as usize % (self.prefixes.len() - 1))
    }
}
