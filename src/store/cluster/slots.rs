//! Which master of a Cluster owns which key.

use crate::config::Address;
use crate::resp::Reply;

const SLOTS: usize = 16_384;

pub struct Slots {
    /// Never empty, and in the same order whichever node told us.
    pub masters: Vec<Address>,
    /// For each slot, an index into `masters`. A slot that nobody owns goes to the first, which says so.
    owners: Vec<u16>,
}

impl Slots {
    /// Reads what `server` answered to `CLUSTER SLOTS`.
    pub fn new(server: &Address, ranges: &[Reply]) -> Self {
        let read = |range: &Reply| {
            let [first, last, master, ..] = range.items() else { return None };
            let [host, port, ..] = master.items() else { return None };
            let master = server.neighbour(host.text().unwrap_or_default(), port.integer()?.try_into().ok()?);
            Some((usize::try_from(first.integer()?).ok()?..=usize::try_from(last.integer()?).ok()?, master))
        };
        let ranges: Vec<_> = ranges.iter().filter_map(read).collect();
        let mut masters: Vec<_> = ranges.iter().map(|(_, master)| master.clone()).collect();
        masters.extend(ranges.is_empty().then(|| server.clone()));
        masters.sort();
        masters.dedup();
        let mut owners = vec![0; SLOTS];
        for (range, master) in ranges {
            owners.get_mut(range).unwrap_or_default().fill(masters.binary_search(&master).unwrap_or(0) as u16);
        }
        Self { masters, owners }
    }

    pub fn owner(&self, key: &[u8]) -> &Address {
        &self.masters[usize::from(self.owners[slot(key)])]
    }
}

/// Only the part in the first `{…}` counts, if there is one and it is not empty.
pub fn slot(key: &[u8]) -> usize {
    let after_brace = memchr::memchr(b'{', key).map(|open| &key[open + 1..]);
    let tag = after_brace.and_then(|rest| Some(&rest[..memchr::memchr(b'}', rest)?])).filter(|tag| !tag.is_empty());
    usize::from(crc16::State::<crc16::XMODEM>::calculate(tag.unwrap_or(key))) % SLOTS
}

#[cfg(test)]
mod tests {
    use super::slot;

    #[test]
    fn slots_are_those_of_cluster_keyslot() {
        assert_eq!([slot(b"foo"), slot(b"a{foo}{b}"), slot(b"somekey")], [12182, 12182, 11058]);
        assert_ne!(slot(b"{}{foo}"), slot(b"foo"));
    }
}
