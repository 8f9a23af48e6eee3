use std::io::{self, ErrorKind};

use amqp_protocol::*;
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use tokio_util::codec::{FramedRead, FramedWrite};

use crate::passing_on::ACCESS_REQUEST;
use crate::{PIKA, frames, hex};

async fn read(bytes: &[u8]) -> io::Result<Vec<StreamItem>> {
    FramedRead::with_capacity(bytes, FrameCodec::default(), 1).try_collect().await
}

#[tokio::test]
async fn what_is_read_is_written_as_it_came() {
    let stream = [&ProtocolHeader::V0_9_1.to_bytes()[..], &hex(ACCESS_REQUEST), PIKA].concat();
    let mut out = FramedWrite::new(Vec::new(), FrameCodec::default());
    FramedRead::new(&stream[..], FrameCodec::default()).forward(&mut out).await.unwrap();
    assert!(*out.get_ref() == stream);
    assert_eq!(read(&stream).await.unwrap()[0], StreamItem::ProtocolHeader(ProtocolHeader::V0_9_1));
}

#[tokio::test]
async fn frames_are_written_whole_or_not_at_all() {
    let mut out = FramedWrite::new(Vec::new(), FrameCodec::default());
    let overlong = queue::Declare { queue: "q".repeat(256).into(), ..Default::default() };
    let error = out.send(Frame::Method { channel: 1, method: overlong.into() }).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    for frame in frames(PIKA) {
        out.send(frame.into_owned()).await.unwrap();
    }
    assert!(out.get_ref() == PIKA);
}

#[tokio::test]
async fn an_error_keeps_its_kind_and_place() {
    assert_eq!(read(&PIKA[..PIKA.len() - 1]).await.unwrap_err().kind(), ErrorKind::UnexpectedEof);
    let error = read(&[PIKA, b"HTTP/1.1 400"].concat()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidData);
    let cause = error.downcast::<DecodeError>().unwrap();
    assert!(cause.to_string().contains(&PIKA.len().to_string()), "{cause}");
}
