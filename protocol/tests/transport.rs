//! Real QUIC on loopback.

use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::{Attempt, Reply, Request};
use pleach_protocol::{Endpoint, Error, Identity, Peer, encode};

fn identity(seed: u8) -> Identity {
    Identity::from_seed([seed; 32])
}

/// A server with key 1 that has pinned key 2, and a client with the given key and pin.
fn pair(client_key: u8, client_pin: u8) -> Endpoint {
    let [server, client] = sockets();
    let to_client = peer("Client", &client, 2);
    let to_server = peer("Server", &server, client_pin);
    let server = Endpoint::new(server, &identity(1), vec![to_client]).unwrap();
    tokio::spawn(async move {
        while let Some((name, mut stream)) = server.accept().await {
            let reply = match stream.receive::<Request>().await {
                Ok(_) => Reply::Committed(7),
                Err(error) => Reply::Failed {
                    code: name.to_owned(),
                    message: error.to_string(),
                },
            };
            stream.send(&frame(&reply)).await.unwrap();
        }
    });
    Endpoint::new(client, &identity(client_key), vec![to_server]).unwrap()
}

fn frame(message: &impl pleach_protocol::Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(message, &mut bytes).unwrap();
    bytes
}

async fn ask(client: &Endpoint, bytes: &[u8]) -> Result<Reply, Error> {
    let mut stream = client.open("Server").await?;
    stream.send(bytes).await?;
    stream.finish();
    Ok(stream.receive().await?.unwrap())
}

#[tokio::test]
async fn pinned_peers_talk() {
    assert_eq!(
        ask(&pair(2, 1), &frame(&Request::Hello)).await,
        Ok(Reply::Committed(7))
    );
}

#[tokio::test]
async fn a_send_that_is_cancelled_tears_no_frame() {
    let client = pair(2, 1);
    let mut stream = client.open("Server").await.unwrap();
    let long = Request::Inquire(Attempt {
        coordinator: "x".repeat(7 << 20),
        run: 0,
        number: 0,
    });
    let long = frame(&long);
    // The send is polled once, and then dropped.
    tokio::select! {
        biased;
        _ = stream.send(&long) => panic!("it is longer than the window"),
        () = async {} => {}
    }
    stream.send(&[]).await.unwrap();
    stream.finish();
    assert_eq!(stream.receive().await, Ok(Some(Reply::Committed(7))));
}

#[tokio::test]
async fn an_unknown_client_key_is_refused() {
    assert_eq!(
        ask(&pair(3, 1), &frame(&Request::Hello)).await,
        Err(Error::KeyRefused)
    );
}

#[tokio::test]
async fn a_server_with_another_key_is_refused() {
    assert_eq!(
        ask(&pair(2, 3), &frame(&Request::Hello)).await,
        Err(Error::WrongKey)
    );
}

#[tokio::test]
async fn bad_frames_are_named_and_the_connection_lives_on() {
    let client = pair(2, 1);
    let huge_string = [&[10, 0, 0, 0, 3, 253][..], &[0xff; 8]].concat();
    let cases: [(&[u8], &str); 5] = [
        (&[1, 0], "truncated"),
        (&[9, 0, 0, 0, 0], "truncated"),
        (&[0xff; 4], "over the limit"),
        (&[2, 0, 0, 0, 0, 0], "1 bytes follow"),
        (&huge_string, "malformed"),
    ];
    for (bytes, expected) in cases {
        let Ok(Reply::Failed { code, message }) = ask(&client, bytes).await else {
            panic!("{bytes:?} passed")
        };
        assert_eq!(code, "Client");
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(
        ask(&client, &frame(&Request::Hello)).await,
        Ok(Reply::Committed(7))
    );
}

#[test]
fn keys_round_trip_through_text() {
    let secret = Identity::generate().unwrap();
    let again = Identity::from_secret_text(&format!("{}\n", secret.to_secret_text())).unwrap();
    assert_eq!(
        again.public_key().to_string().parse(),
        Ok(secret.public_key())
    );
    assert!(Identity::from_secret_text(&secret.public_key().to_string()).is_err());
    assert!(!format!("{secret:?}").contains(&secret.to_secret_text()[15..]));
}

fn peer(name: &str, socket: &UdpSocket, key: u8) -> Peer {
    Peer::new(
        name,
        socket.local_addr().unwrap().to_string(),
        identity(key).public_key(),
    )
}

fn sockets<const N: usize>() -> [UdpSocket; N] {
    [(); N].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap())
}

/// An endpoint that answers every request with the wire version, for as long as the test runs.
fn answering(socket: UdpSocket, key: u8, peer: Peer) -> Arc<Endpoint> {
    let endpoint = Arc::new(Endpoint::new(socket, &identity(key), vec![peer]).unwrap());
    let server = endpoint.clone();
    tokio::spawn(async move {
        while let Some((_, mut stream)) = server.accept().await {
            let _ = stream.receive::<Request>().await;
            let _ = stream
                .send(&frame(&Reply::Committed(stream.version().into())))
                .await;
        }
    });
    endpoint
}

#[tokio::test]
async fn the_newest_version_that_both_speak_is_used_whoever_dials() {
    for (server_version, client_version, agreed) in [(2, 2, 2), (1, 2, 1), (2, 1, 1)] {
        let [server, client] = sockets();
        let to_server = peer("Server", &server, 1).with_wire_version(client_version);
        answering(
            server,
            1,
            peer("Client", &client, 2).with_wire_version(server_version),
        );
        let client = answering(client, 2, to_server);
        assert_eq!(
            ask(&client, &frame(&Request::Hello)).await,
            Ok(Reply::Committed(agreed.into()))
        );
        assert_eq!(client.version("Server"), Some(agreed));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn peers_that_dial_at_once_both_stay_connected() {
    for round in 0..200 {
        let [left, right] = sockets();
        let to_left = peer("Server", &left, 1);
        let ends = [
            answering(left, 1, peer("Server", &right, 2)),
            answering(right, 2, to_left),
        ];
        let asked = ends
            .clone()
            .map(|end| tokio::spawn(async move { ask(&end, &frame(&Request::Hello)).await }));
        for answer in asked {
            assert_eq!(
                answer.await.unwrap(),
                Ok(Reply::Committed(2)),
                "round {round}"
            );
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
        for end in ends {
            assert!(end.round_trip_time("Server").is_some(), "round {round}");
        }
    }
}

#[tokio::test]
async fn a_silent_address_hides_neither_the_peer_nor_a_wrong_key() {
    for (server_key, expected) in [(1, Ok(Reply::Committed(2))), (3, Err(Error::WrongKey))] {
        let [silent, server, client] = sockets();
        let to_server =
            peer("Server", &silent, 1).or_address(server.local_addr().unwrap().to_string());
        answering(server, server_key, peer("Client", &client, 2));
        assert_eq!(
            ask(&answering(client, 2, to_server), &frame(&Request::Hello)).await,
            expected
        );
    }
}
