use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpSocket, lookup_host};

use crate::config::{Host, SocketOptions, Stream};

/// The host's addresses that can be reached from the local one.
pub(super) async fn resolve(host: &Host, options: &SocketOptions) -> io::Result<Vec<SocketAddr>> {
    let addresses = lookup_host((host.name(), host.port())).await?;
    let is_reachable =
        |to: &SocketAddr| options.local_address.is_none_or(|from| from.is_ipv4() == to.is_ipv4());
    Ok(addresses.filter(is_reachable).collect())
}

pub(super) async fn connect(address: SocketAddr, options: &SocketOptions) -> io::Result<Stream> {
    Ok(Box::pin(socket_for(address, options)?.connect(address).await?))
}

fn socket_for(address: SocketAddr, options: &SocketOptions) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_nodelay(true)?;
    if !options.keepalive.is_zero() {
        SockRef::from(&socket).set_tcp_keepalive(&keepalive(options))?;
    }
    if let Some(bytes) = options.send_buffer {
        socket.set_send_buffer_size(bytes)?;
    }
    if let Some(bytes) = options.receive_buffer {
        socket.set_recv_buffer_size(bytes)?;
    }
    if let Some(local) = options.local_address {
        socket.bind((local, 0).into())?;
    }
    Ok(socket)
}

fn keepalive(options: &SocketOptions) -> TcpKeepalive {
    // Linux takes whole seconds, up to this many.
    let bounded = |time: Duration| time.clamp(Duration::from_secs(1), Duration::from_secs(32_767));
    let keepalive = TcpKeepalive::new().with_time(bounded(options.keepalive));
    match options.keepalive_interval.map(bounded) {
        #[cfg(any(
            target_os = "linux",
            target_os = "android",
            target_os = "freebsd",
            target_vendor = "apple",
            windows
        ))]
        Some(interval) => keepalive.with_interval(interval),
        _ => keepalive,
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_keepalive_interval_reaches_the_socket_within_its_bounds() {
        for (given, seconds) in
            [(Duration::ZERO, 1), (Duration::from_secs(7), 7), (Duration::MAX, 32_767)]
        {
            let options = crate::Config::new().tcp_keepalive_interval(given).socket;
            let socket = socket_for(([127, 0, 0, 1], 1).into(), &options).unwrap();
            assert_eq!(SockRef::from(&socket).tcp_keepalive_interval().unwrap().as_secs(), seconds);
        }
    }
}
