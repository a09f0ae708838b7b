//! Which addresses an untrusted tenant may reach.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::LazyLock,
};

use ipnet::IpNet;

/// IANA's special-purpose ranges that are not globally reachable.
const SPECIAL: &[&str] = &[
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    // These are all of IPv6 outside 2000::/3, and then the special ranges inside it.
    "::/3",
    "4000::/2",
    "8000::/1",
    "2001::/23",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
];

pub(super) fn is_allowed(address: IpAddr, allowed_networks: &[IpNet]) -> bool {
    static RANGES: LazyLock<Vec<IpNet>> =
        LazyLock::new(|| SPECIAL.iter().map(|range| range.parse().expect("a valid range")).collect());
    let address = unwrap_ipv4(address);
    let within = |ranges: &[IpNet]| ranges.iter().any(|range| range.contains(&address));
    within(allowed_networks) || !within(&RANGES)
}

/// An IPv4-mapped or NAT64 address leads wherever the IPv4 address inside it does.
fn unwrap_ipv4(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
            Ipv4Addr::from_bits(v6.to_bits() as u32).into()
        }
        other => other.to_canonical(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed(address: &str, networks: &[&str]) -> bool {
        let networks: Vec<_> = networks.iter().map(|network| network.parse().unwrap()).collect();
        is_allowed(address.parse().unwrap(), &networks)
    }

    #[test]
    fn only_public_addresses_are_allowed() {
        let private = "0.0.0.0 127.0.0.1 127.9.9.9 10.1.2.3 172.31.0.1 192.168.1.1 169.254.1.1 100.64.0.1 \
            224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::10.0.0.1 \
            64:ff9b::10.0.0.1 2002:7f00:1::1 2001::1";
        for address in private.split(' ') {
            assert!(!allowed(address, &[]), "{address}");
        }
        for address in ["11.0.0.1", "172.32.0.1", "2600::1", "::ffff:11.0.0.1", "64:ff9b::11.0.0.1"] {
            assert!(allowed(address, &[]), "{address}");
        }
    }

    #[test]
    fn an_allowed_network_opens_only_itself() {
        assert!(allowed("10.1.2.3", &["10.1.0.0/16"]));
        assert!(allowed("::ffff:10.1.2.3", &["10.1.0.0/16"]));
        assert!(!allowed("10.2.0.1", &["10.1.0.0/16"]));
    }
}
