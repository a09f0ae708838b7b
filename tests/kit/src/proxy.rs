//! A TCP proxy on loopback that can be made to swallow or to refuse what passes through it.

use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
};

pub struct Proxy {
    pub port: u16,
    state: watch::Sender<State>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Passing,
    Swallowing,
    Refusing,
}

impl Proxy {
    pub async fn to(target_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = watch::Sender::new(State::Passing);
        let watched = state.subscribe();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let mut watched = watched.clone();
                tokio::spawn(async move {
                    let mut server = TcpStream::connect(("127.0.0.1", target_port)).await?;
                    tokio::select! {
                        biased;
                        _ = async { watched.wait_for(|&state| state != State::Passing).await.is_ok() } => {}
                        copied = tokio::io::copy_bidirectional(&mut client, &mut server) => return copied.map(drop),
                    }
                    if *watched.borrow() == State::Refusing {
                        return Ok(());
                    }
                    let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
                    // As with a host that has died, the server never hears that its client is gone.
                    let _ = watched.wait_for(|&state| state != State::Swallowing).await;
                    Ok(())
                });
            }
        });
        Self { port, state }
    }

    /// Starts swallowing: connections stay open, and nothing sent on them ever arrives.
    pub fn swallow(&self) {
        self.state.send_replace(State::Swallowing);
    }

    /// Closes every connection, now and until [`Proxy::pass`].
    pub fn refuse(&self) {
        self.state.send_replace(State::Refusing);
    }

    pub fn pass(&self) {
        self.state.send_replace(State::Passing);
    }
}
