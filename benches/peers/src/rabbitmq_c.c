/* The loops of workloads.rs and codec.rs, on rabbitmq-c.
 *
 *   run WORK COUNT SIZE EXTRA HOST PORT EXCHANGE KEY [CA]
 *
 * EXTRA is 1 for a typical publish, the window of confirms, or 1 if headers are read. A consumer's
 * KEY is its queue. The codec's frames come on standard input. */

#include <amqp.h>
#include <amqp_ssl_socket.h>
#include <amqp_tcp_socket.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define MUST(condition) \
    do { if (!(condition)) { fprintf(stderr, "rabbitmq-c: not so: %s\n", #condition); exit(1); } } while (0)
#define TEXT(literal) ((amqp_bytes_t){sizeof literal - 1, literal})

static uint64_t count, size, extra;
static amqp_connection_state_t connection;
static amqp_bytes_t exchange, key;
static double started, started_cpu;

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static double cpu_micros(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1e6 + usage.ru_utime.tv_usec + usage.ru_stime.tv_usec;
}

static void start(void) {
    started_cpu = cpu_micros();
    started = seconds();
}

static void finish(double median, double p99) {
    double rate = count / (seconds() - started), cpu = (cpu_micros() - started_cpu) / count, peak = 0;
    char line[256];
    FILE *status = fopen("/proc/self/status", "r");
    while (status && fgets(line, sizeof line, status)) sscanf(line, "VmHWM: %lf", &peak);
    printf("%f %f %f %f %f\n", rate, cpu, peak / 1024, median, p99);
    exit(0);
}

static void open_channel(const char *host, int port, const char *ca) {
    amqp_socket_t *socket = ca ? amqp_ssl_socket_new(connection) : amqp_tcp_socket_new(connection);
    MUST(!ca || amqp_ssl_socket_set_cacert(socket, ca) == AMQP_STATUS_OK);
    MUST(amqp_socket_open(socket, host, port) == AMQP_STATUS_OK);
    amqp_rpc_reply_t login = amqp_login(connection, "/", 0, 131072, 0, AMQP_SASL_METHOD_PLAIN, "guest", "guest");
    MUST(login.reply_type == AMQP_RESPONSE_NORMAL && amqp_channel_open(connection, 1));
}

/* RabbitMQ's count can lag its channel, so it is asked until it is right. */
static void prove(uint64_t expected) {
    amqp_queue_declare_ok_t *reply;
    do {
        MUST(reply = amqp_queue_declare(connection, 1, key, 1, 0, 0, 0, amqp_empty_table));
    } while (reply->message_count != expected);
}

static void publish_bare(void) {
    static char *body;
    if (!body) body = memset(malloc(size), 'x', size);
    MUST(amqp_basic_publish(connection, 1, exchange, key, 0, 0, NULL, (amqp_bytes_t){size, body}) == 0);
}

static void publish_typical(uint64_t number) {
    char *body = memset(malloc(size), 'x', size);
    memcpy(body, &number, sizeof number);
    amqp_table_entry_t headers[] = {
        {TEXT("tenant"), {AMQP_FIELD_KIND_UTF8, {.bytes = TEXT("acme")}}},
        {TEXT("attempt"), {AMQP_FIELD_KIND_I32, {.i32 = 1}}},
        {TEXT("traceparent"),
         {AMQP_FIELD_KIND_UTF8, {.bytes = TEXT("00-0123456789abcdef0123456789abcdef-0123456789abcdef-01")}}},
    };
    amqp_basic_properties_t properties = {
        ._flags = AMQP_BASIC_DELIVERY_MODE_FLAG | AMQP_BASIC_CONTENT_TYPE_FLAG | AMQP_BASIC_MESSAGE_ID_FLAG |
                  AMQP_BASIC_CORRELATION_ID_FLAG | AMQP_BASIC_HEADERS_FLAG,
        .delivery_mode = AMQP_DELIVERY_PERSISTENT,
        .content_type = TEXT("application/json"),
        .message_id = TEXT("b3a9e6d2-1c47-4f88-8d20-6a5c4e7f9b02"),
        .correlation_id = TEXT("7d1c0c1e-52f4-4b0e-9a57-3f6f2f9d8c11"),
        .headers = {3, headers},
    };
    MUST(amqp_basic_publish(connection, 1, exchange, key, 1, 0, &properties, (amqp_bytes_t){size, body}) == 0);
    free(body);
}

static void await_confirm(uint64_t number) {
    static uint64_t confirmed;
    while (confirmed < number) {
        amqp_method_t method;
        MUST(amqp_simple_wait_method(connection, 1, AMQP_BASIC_ACK_METHOD, &method) == 0);
        uint64_t tag = ((amqp_basic_ack_t *)method.decoded)->delivery_tag;
        if (tag > confirmed) confirmed = tag;
        amqp_maybe_release_buffers(connection);
    }
}

static void publish(void) {
    start();
    for (uint64_t number = 0; number < count; number++) extra ? publish_typical(number) : publish_bare();
    prove(count);
    finish(0, 0);
}

static void confirm(void) {
    MUST(amqp_confirm_select(connection, 1));
    start();
    for (uint64_t number = 1; number <= count; number++) {
        publish_bare();
        if (number >= extra) await_confirm(number - extra + 1);
    }
    await_confirm(count);
    prove(count);
    finish(0, 0);
}

static int by_value(const void *a, const void *b) {
    return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

static void latency(void) {
    double *micros = malloc(count * sizeof *micros);
    MUST(amqp_confirm_select(connection, 1));
    start();
    for (uint64_t number = 0; number < count; number++) {
        /* As long as tokio's timer makes a pause of a millisecond. */
        usleep(2000);
        double before = seconds();
        publish_typical(number);
        await_confirm(number + 1);
        micros[number] = (seconds() - before) * 1e6;
    }
    prove(count);
    qsort(micros, count, sizeof *micros, by_value);
    finish(micros[count / 2], micros[count * 99 / 100]);
}

static int has_tenant(amqp_basic_properties_t *properties) {
    for (int at = 0; properties->_flags & AMQP_BASIC_HEADERS_FLAG && at < properties->headers.num_entries; at++) {
        amqp_bytes_t name = properties->headers.entries[at].key;
        if (name.len == 6 && !memcmp(name.bytes, "tenant", 6)) return 1;
    }
    return 0;
}

static void consume(void) {
    start();
    MUST(amqp_basic_qos(connection, 1, 0, 1000, 0));
    MUST(amqp_basic_consume(connection, 1, key, TEXT("consumer"), 0, 0, 0, amqp_empty_table));
    for (uint64_t number = 0; number < count; number++) {
        amqp_envelope_t envelope;
        amqp_maybe_release_buffers(connection);
        MUST(amqp_consume_message(connection, &envelope, NULL, 0).reply_type == AMQP_RESPONSE_NORMAL);
        MUST(envelope.message.body.len == size && (!extra || has_tenant(&envelope.message.properties)));
        MUST(amqp_basic_ack(connection, 1, envelope.delivery_tag, 0) == 0);
        amqp_destroy_envelope(&envelope);
    }
    /* Only RabbitMQ is reached through the default exchange, and its count is of what is left. */
    prove(exchange.len ? count : 0);
    finish(0, 0);
}

static void read_frames(char *wire, amqp_frame_t frames[3]) {
    amqp_bytes_t rest = {size, wire};
    for (int at = 0; at < 3;) {
        int used = amqp_handle_input(connection, rest, &frames[at]);
        MUST(used > 0);
        rest = (amqp_bytes_t){rest.len - used, (char *)rest.bytes + used};
        at += frames[at].frame_type != 0;
    }
}

static char *read_input(void) {
    char *wire = malloc(size);
    amqp_frame_t header;
    MUST(fread(wire, 1, size, stdin) == size);
    MUST(amqp_handle_input(connection, TEXT("AMQP\0\0\x09\x01"), &header) == 8);
    return wire;
}

static void decode(void) {
    char *wire = read_input();
    start();
    for (uint64_t number = 0; number < count; number++) {
        amqp_frame_t frames[3];
        read_frames(wire, frames);
        amqp_basic_properties_t *properties = frames[1].payload.properties.decoded;
        for (int at = 0; extra && at < properties->headers.num_entries; at++) {
            MUST(properties->headers.entries[at].value.kind);
        }
        amqp_maybe_release_buffers(connection);
    }
    finish(0, 0);
}

/* Its own framing only writes to a socket. Returns the end of the frame. */
static char *put_frame(char *at, uint8_t type, uint32_t length) {
    memcpy(at, (char[]){type, 0, 1, length >> 24, length >> 16, length >> 8, length}, 7);
    at[7 + length] = (char)AMQP_FRAME_END;
    return at + 8 + length;
}

static void encode(void) {
    char *wire = read_input(), out[4096];
    amqp_frame_t frames[3];
    read_frames(wire, frames);
    amqp_bytes_t body = frames[2].payload.body_fragment;
    start();
    for (uint64_t number = 0; number < count; number++) {
        char *at = out;
        memcpy(at + 7, "\0\x3c\0\x28", 4);
        int length = amqp_encode_method(AMQP_BASIC_PUBLISH_METHOD, frames[0].payload.method.decoded, (amqp_bytes_t){1024, at + 11});
        at = put_frame(at, AMQP_FRAME_METHOD, 4 + length);
        memcpy(at + 7, (char[]){0, 60, 0, 0, 0, 0, 0, 0, 0, 0, body.len >> 8, body.len}, 12);
        length = amqp_encode_properties(AMQP_BASIC_CLASS, frames[1].payload.properties.decoded, (amqp_bytes_t){1024, at + 19});
        at = put_frame(at, AMQP_FRAME_HEADER, 12 + length);
        memcpy(at + 7, body.bytes, body.len);
        MUST(put_frame(at, AMQP_FRAME_BODY, body.len) == out + size);
    }
    MUST(!memcmp(out, wire, size));
    finish(0, 0);
}

int main(int argc, char **argv) {
    MUST(argc >= 9);
    count = atoll(argv[2]), size = atoll(argv[3]), extra = atoll(argv[4]);
    exchange = amqp_cstring_bytes(argv[7]), key = amqp_cstring_bytes(argv[8]);
    connection = amqp_new_connection();
    if (!strcmp(argv[1], "decode")) decode();
    if (!strcmp(argv[1], "encode")) encode();
    open_channel(argv[5], atoi(argv[6]), argv[9]);
    if (!strcmp(argv[1], "publish")) publish();
    if (!strcmp(argv[1], "confirm")) confirm();
    if (!strcmp(argv[1], "latency")) latency();
    if (!strcmp(argv[1], "consume")) consume();
    return 2;
}
