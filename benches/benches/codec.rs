//! `cargo bench -p benches --bench codec`

use std::hint::black_box;

use amqp_protocol::{Assembler, Decoder, Encoder, FieldTable, Frame, Limits};
use benches::sample::{HEADER, Sample, publish_method};
use criterion::Criterion;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for (name, sample) in
        [("16 B", Sample::Bare(16)), ("rich", Sample::Rich), ("1 MiB", Sample::Bare(1 << 20))]
    {
        messages(&mut criterion, name, sample);
    }
    tables(&mut criterion);
    criterion.final_summary();
}

fn messages(criterion: &mut Criterion, name: &str, sample: Sample) {
    let (wire, limits) = (sample.delivery(1, b"consumer"), Limits::default());
    criterion.bench_function(&format!("decode {name}"), |bencher| {
        bencher.iter(|| {
            let mut rest = black_box(&wire[..]);
            while let Some((frame, size)) = Frame::decode(rest, &limits).unwrap() {
                black_box(&frame);
                rest = &rest[size..];
            }
        });
    });

    let (mut decoder, mut assembler) = (Decoder::new(limits), Assembler::new());
    criterion.bench_function(&format!("assemble {name}"), |bencher| {
        bencher.iter(|| {
            decoder.feed(black_box(&wire));
            while let Some(frame) = decoder.next_frame().unwrap() {
                black_box(assembler.push(frame).unwrap());
            }
        });
    });

    let (method, properties, body, mut out) =
        (publish_method(), sample.properties(), sample.body(), Vec::new());
    criterion.bench_function(&format!("encode {name}"), |bencher| {
        bencher.iter(|| {
            out.clear();
            Encoder::new(131_072)
                .message(&mut out, 1, black_box(&method), black_box(&properties), &body)
                .unwrap();
            black_box(&out);
        });
    });
}

fn tables(criterion: &mut Criterion) {
    let table = Sample::Rich.properties().headers.unwrap();
    criterion.bench_function("table validate", |b| {
        b.iter(|| FieldTable::decode(black_box(table.as_bytes())))
    });
    criterion.bench_function("table look up", |b| b.iter(|| black_box(&table).get_str(HEADER)));
    criterion.bench_function("table read all", |b| {
        b.iter(|| black_box(&table).iter().map(black_box).count())
    });
    criterion
        .bench_function("table build", |b| b.iter(|| FieldTable::from_iter(black_box(&table))));
}
