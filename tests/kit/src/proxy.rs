//! A TCP proxy on loopback that can be made to swallow what passes through it.

use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
};

pub struct Proxy {
    pub port: u16,
    is_swallowing: watch::Sender<bool>,
}

impl Proxy {
    pub async fn to(target_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let is_swallowing = watch::Sender::new(false);
        let watched = is_swallowing.subscribe();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let mut watched = watched.clone();
                tokio::spawn(async move {
                    let mut server = TcpStream::connect(("127.0.0.1", target_port)).await?;
                    tokio::select! {
                        biased;
                        _ = async { watched.wait_for(|&is_swallowing| is_swallowing).await.is_ok() } => {}
                        copied = tokio::io::copy_bidirectional(&mut client, &mut server) => return copied.map(drop),
                    }
                    tokio::io::copy(&mut client, &mut tokio::io::sink()).await.map(drop)
                });
            }
        });
        Self { port, is_swallowing }
    }

    /// Starts swallowing: connections stay open, and nothing sent on them ever arrives.
    pub fn swallow(&self) {
        self.is_swallowing.send_replace(true);
    }
}
