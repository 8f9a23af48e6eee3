use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpSocket, lookup_host};

use super::stagger::first_success;
use crate::config::{Host, SocketOptions, Stream};

pub(super) async fn connect(host: &Host, options: &SocketOptions) -> io::Result<Stream> {
    let addresses = lookup_host((host.name(), host.port())).await?;
    let reachable = addresses
        .filter(|to| options.local_address.is_none_or(|from| from.is_ipv4() == to.is_ipv4()));
    first_success(reachable.map(|address| connect_to(address, options)).collect()).await.map_err(
        |mut errors| {
            errors.pop().unwrap_or_else(|| {
                io::Error::other("it has no address of the local address's family")
            })
        },
    )
}

async fn connect_to(address: SocketAddr, options: &SocketOptions) -> io::Result<Stream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_nodelay(true)?;
    if !options.keepalive.is_zero() {
        // Linux takes whole seconds, up to this many.
        let idle = options.keepalive.clamp(Duration::from_secs(1), Duration::from_secs(32_767));
        SockRef::from(&socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(idle))?;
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
    Ok(Box::pin(socket.connect(address).await?))
}
